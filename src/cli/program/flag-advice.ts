const FILES = 'use --in SRC:/path to read, --out DEST:/path to write, or -v /HOST:/path for a shared disk';
const GRANTED = "leave it out: only a runner's configuration grants privileges";
const SHELL = 'for a terminal use "berth run -it IMAGE", or "berth exec -it NAME sh" in what is running';

/** What to use for the flags of `docker run` and `sbatch` that a command lacks. */
const ADVICE: [flags: string, advice: string][] = [
  ['--volume-driver --volumes-from', FILES],
  ['-P --publish --publish-all --expose', 'use "berth forward ID PORT" once it runs'],
  ['-p', 'for a port use "berth forward ID PORT" once it runs; for a partition use --partition'],
  ['--group-add --userns', 'use -u USER:GROUP; a job with host folders has the groups of your Unix account'],
  ['--privileged --cap-add --cap-drop --security-opt --sysctl --device-cgroup-rule', GRANTED],
  ['--cgroup-parent --cgroupns --pid --uts --isolation --oom-score-adj', GRANTED],
  ['--use-api-socket', "leave it out: no job gets Docker's socket; --api gives a token for Berth"],
  ['--device --runtime --gres -G --gpus-per-node --gpus-per-task', 'for GPUs use --gpus N'],
  ['--ipc', 'for more shared memory use --shm-size'],
  ['-c --cpu-shares --cpu-count --cpu-percent --cpu-period --cpu-quota', 'use --cpus N'],
  ['--cpu-rt-period --cpu-rt-runtime --cpus-per-task --cpus-per-gpu --mincpus', 'use --cpus N'],
  ['--cpuset-cpus --cpuset-mems', 'use --cpus N, and --numa-node N to pin them'],
  [
    '--mem --mem-per-cpu --mem-per-gpu --memory-reservation --kernel-memory',
    'use --memory for the whole job, such as 4g',
  ],
  ['--memory-swap --memory-swappiness --oom-kill-disable', 'use --memory: it is a hard limit, with no swap'],
  ['--blkio-weight --blkio-weight-device --io-maxbandwidth --io-maxiops', 'leave it out: disk speed is not limited'],
  [
    '--device-read-bps --device-read-iops --device-write-bps --device-write-iops',
    'leave it out: disk speed is not limited',
  ],
  ['--storage-opt', 'use --disk SIZE to limit what it writes'],
  ['--tmp', 'use --tmpfs /path:size=1g, or a "tmp" mount with a capacity in a request file'],
  ['--read-only', "leave it out: inputs are read-only, and a job's own files are thrown away"],
  ['--ip --ip6 --link-local-ip --mac-address', 'use "berth net reserve", and then "berth run --ip-token"'],
  ['--link --network-alias --net-alias --add-host', 'use --overlay, where containers reach each other by address'],
  [
    '--dns --dns-option --dns-opt --dns-search --domainname',
    "leave it out: a job with a network uses its runner's DNS",
  ],
  ['--hostname', "leave it out: the hostname is the end of the container's uuid"],
  [
    '--health-cmd --health-interval --health-retries --health-timeout',
    'health checks are off; use --timeout to end a job that hangs',
  ],
  ['--health-start-interval --health-start-period --no-healthcheck', 'leave it out: health checks are off'],
  ['--restart', 'use "berth run --attempts N --retry-on CODES", or "berth workspace resume"'],
  [
    '--log-driver --log-opt --attach --output -o --error --open-mode',
    'use "berth logs ID" for the log, and --out for files',
  ],
  ['-a', 'for the log use "berth logs ID"; for an array use "berth sweep --values I=1..10"'],
  ['--annotation --label-file --comment', 'use --label NAME=VALUE'],
  ['--cidfile --parsable', 'use -d, which prints the id'],
  ['--detach-keys --sig-proxy', 'use -d, and then "berth logs -f ID", which can be left at any time'],
  [
    '--pull --disable-content-trust',
    'an image is pulled if it is missing; name it as IMAGE@sha256:... to fix its version',
  ],
  ['--platform -C --constraint', 'use --partition or --runner to choose machines, or --gpus model=NAME'],
  ['-q --quiet', "Berth's own messages go to stderr, so redirect that; for a QOS use --priority"],
  ['-i --interactive --tty --pty', SHELL],
  ['-t', `${SHELL}; for a time limit use --timeout`],
  ['--rm', 'leave it out: a job is always removed, and a workspace by "berth workspace rm"'],
  ['--init', 'leave it out: a workspace always has an init'],
  ['--name', "a workspace's name is its first argument"],
  ['--time --time-min --deadline', 'use --timeout, such as 01:30:00 or 90m; a bare number is seconds'],
  ['-J --job-name', 'use --name'],
  ['--array', 'use "berth sweep --values I=1..10"'],
  ['--dependency', 'use "berth run --after ID"'],
  ['-b --begin', 'use "berth run --not-before TIME"'],
  [
    '-N --nodes -n --ntasks --ntasks-per-node',
    'use "berth run --nodes N" for one container a node, and --cpus for its cores',
  ],
  ['--nodelist -x --exclude', 'use --runner or --partition to choose machines'],
  ['--exclusive', "ask for all of a runner's cores with --cpus"],
  ['-A --account --reservation', 'leave it out: use is counted by user and group; see "berth limits"'],
  ['--qos --nice', 'use --priority, from 0 to 1000'],
  ['-H --hold', 'use --priority 0, and later "berth priority ID 500"'],
  ['-D --chdir', 'use --workdir'],
  ['--export --export-file', 'use --env NAME or --env-file FILE; nothing is passed on otherwise'],
  ['--input', 'use "berth run -i IMAGE <FILE" for stdin, or --in SRC:/path'],
  ['--wrap', "put the command after the image: IMAGE sh -c '...'"],
  ['-W --wait', 'leave it out: the command waits unless it has -d'],
  ['--mail-type --mail-user', 'use --notify ADDRESS'],
  ['--no-requeue', 'use "berth run --attempts 1"'],
  ['--test-only', 'use "berth run --preview"'],
];

export function adviceFor(flag: string): string | undefined {
  return ADVICE.find(([flags]) => flags.split(' ').includes(flag))?.[1];
}
