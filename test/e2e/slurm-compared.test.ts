import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { needRoot, TestBerth } from '../support/e2e.js';
import { importPythonImage, PYTHON_IMAGE } from '../support/python-image.js';
import { RealSlurm } from '../support/real-slurm.js';
import { slurmShell, WAITS } from '../support/slurm.js';

// Each script runs on Debian's Slurm and on Berth, and has to print the same.

const home = mkdtempSync(join(tmpdir(), 'berth-compared-'));
const berth = new TestBerth({
  settings: { host_roots: home, slurm_image: PYTHON_IMAGE, runner_vcpus: 8, runner_ram: '8g' },
});
const slurm = new RealSlurm();
let ours;

beforeEach((context) => needRoot(context, 'to start Slurm'));
beforeAll(async () => {
  if (process.getuid() !== 0) return;
  await Promise.all([slurm.start({ cores: 8, mebibytes: 8192 }), berth.up(), importPythonImage()]);
  await berth.client.admin.setAccount('admin', 'root');
  await berth.api('POST', '/berth/v1/job_numbers', { count: 2000 });
  ours = await slurmShell(berth, { home });
});
afterAll(async () => {
  await Promise.all([slurm.dispose(), berth.dispose()]);
  rmSync(home, { recursive: true });
});

/** `t` shows a command's exit code. `id` hides a job's number, which has four digits on both sides. */
const HELPERS = `${WAITS}
  exec 2>&1
  t() { "$@"; echo "[$?]"; }
  id() { sed "s/$1/JJJJ/g"; }
  submit() { sbatch --parsable "$@"; }
`;

const CASES = {
  "a script's directives, arguments, files and exit code": `
    cat >job.sh <<'END'
#!/bin/bash
# A comment, and then an empty line.

#SBATCH -J "two words" --time=1-2   # a trailing comment
#SBATCH --cpus-per-t 2
#SBATCH --mem=1500mb -e err-%x.txt
#SBATCH --comment='$(touch made)'
#SBATCH --ntasks=9
echo "$# $1 $SLURM_JOB_NAME $SLURM_CPUS_PER_TASK $SLURM_MEM_PER_NODE $SLURM_NTASKS $FROM_OUTSIDE"
#SBATCH --ntasks=7
echo wrong >&2; [ "$SLURM_SUBMIT_DIR" = "$PWD" ] && exit 3
END
    job=$(FROM_OUTSIDE='a $b' submit -W -n1 job.sh 'one argument' two); echo "[$?]"; ended $job
    cat slurm-$job.out 'err-two words.txt'; ls | id $job
    sacct -j $job -o jobid,jobname,partition,alloccpus,state,exitcode,reqmem,timelimit,nodelist,user | id $job
    sacct -j $job -XP -o jobid,jobname%5,state,nnodes,timelimitraw | id $job
    sacct -j $job.batch -np -b | id $job
    squeue -j $job -t all -o '%j|%T|%t|%R|%k' `,

  'the variables of a plain job': `
    sbatch -W -Q -o out --wrap 'env | grep -E "^SLURM_(N(TASKS|PROCS|NODES|ODEID)|JOB_(NUM|CPUS|NAME|PART|U|G)|CPUS_|TASKS_|PROCID|LOCALID|GTIDS|CLUSTER|RESTART|ARRAY)|^ENVIRONMENT|^TMPDIR" | sort; umask'
    cat out
    KEPT=1 LOST=2 sbatch -W -Q -o out --export=KEPT,SET=3 --wrap 'echo $KEPT/$LOST/$SET'; cat out`,

  'steps: their tasks, variables, files, input and failures': `
    cat >job.sh <<'END'
#!/bin/sh
#SBATCH -n3 -c2 -o out
srun -l sh -c 'echo $SLURM_PROCID $SLURM_LOCALID $SLURM_NODEID $SLURM_NTASKS $SLURM_STEP_ID $SLURM_GTIDS' | sort
srun -n2 -o task-%s-%2t sh -c 'echo $SLURM_NTASKS'; grep . task-*
echo piped | srun -n2 cat
srun sh -c 'exit $SLURM_PROCID' 2>/dev/null; echo "[$?]"
srun -n1 sh -c 'exit 5' 2>&1 | sed "s/$SLURMD_NODENAME/NODE/"
srun -n1 sh -c 'kill $$' 2>/dev/null; echo "[$?]"
srun -n1 no-such-program 2>/dev/null; echo "[$?]"
srun -n9 true 2>&1 | sed "s/job $SLURM_JOB_ID/job J/"
[ "$(scontrol show hostnames)" = "$SLURMD_NODENAME" ] && echo same
END
    t sbatch -W -Q job.sh; cat out`,

  'an array: its variables, files, limit and listing': `
    job=$(submit -H -a 0-3,7%2 -J sweep -o 'out-%3a' --wrap 'echo $SLURM_ARRAY_TASK_ID $SLURM_ARRAY_TASK_COUNT $SLURM_ARRAY_TASK_MIN $SLURM_ARRAY_TASK_MAX; exit $((SLURM_ARRAY_TASK_ID == 7))')
    squeue -j $job | id $job; squeue -h -r -j $job -o '%K %t %r' | sort
    t scancel $job'_[1-3]'; squeue -h -r -j $job -o %K | sort
    t scontrol release $job; ended $job; grep . out-*
    records() { sacct -nXP -j $job'_0',$job'_7' -o jobid,state,exitcode; }
    until [ "$(records | grep -cE 'COMPLETED|FAILED')" = 2 ]; do sleep 0.5; done
    records | sort | id $job`,

  dependencies: `
    first=$(submit -H --wrap 'exit 1')
    for kind in afterok afternotok afterany; do declare $kind=$(submit -J $kind -d $kind:$first --wrap "touch ran-$kind"); done
    until [ "$(squeue -h -o %r | grep -c Dependency)" = 3 ]; do sleep 0.2; done
    squeue -o '%.10j %t %R' -S j; scontrol release $first
    ended $afternotok; ended $afterany; scancel $afterok; ended $afterok; ls ran-*`,

  'a running job: the queue, the nodes, signals and a cancel': `
    job=$(submit -J long-name-of-it -t 90 -c2 -o out --wrap 'trap "echo got USR1; touch got" USR1; touch ready; while :; do sleep 0.1; done')
    until_there ready
    squeue -o '%.9P|%.8j|%8u|%t|%T|%l|%D|%C|%N|%R' -u root; squeue --me -h -O name:5,state:.12,numcpus; squeue -t PD
    scontrol show job $job | grep -oE '\\b(JobState|TimeLimit|NumCPUs|Partition|Restarts|BatchFlag)=\\S+'
    sinfo; sinfo -s; sinfo -N -h -o '%N %P %c %m %C %T %G'; sinfo -o %P
    t scancel -b -s USR1 $job; until_there got
    t scancel -n long-name-of-it; ended $job
    grep -c 'got USR1' out; grep -c "JOB $job ON .* CANCELLED AT" out
    sacct -nP -j $job -o jobid,state,exitcode | id $job`,

  'srun without a job': `
    echo input | t srun -Q -n2 -l sh -c 'cat; echo $SLURM_JOB_NAME' | sort
    srun -Q sh -c 'exit 4' 2>/dev/null; echo "[$?]"`,

  'lists of hosts': `
    t scontrol show hostnames 'a[01-03,7],b,r[1-2]n[8-10]'; t scontrol show hostname c1; t scontrol show hostlist a1,a2,a3,b,c08,c09,c10,c12
    t scontrol show hostnames`,

  'queries for jobs that do not exist': `
    t squeue -j 9999; t squeue -j 9999,9998; t squeue -j x; t sacct -j 9999; t sacct -o foo
    t scancel 9999; t scancel; t scancel x; t scancel -s USR1 9999; t scancel -s FOO 1
    t scontrol show job 9999; t scontrol requeue 9999; t scontrol foo; t srun`,

  'bad options and scripts': `
    for words in --foo '-t x' --mem=x '-a 3-1' '-a x' '-c 0' '-n x' '-w no' --signal=FOO -J --open-mode=x --mail-type=x --hold=3 script; do
      t sbatch --wrap true $words
    done
    echo true >plain; printf '#!/bin/sh\\r\\n' >dos; : >empty; printf '#!/bin/sh\\n#SBATCH foo\\n' >stray
    for file in missing plain dos empty stray; do t sbatch $file; done`,
};

test.for(Object.entries(CASES))('%s', async ([name, script]) => {
  const [own, real] = ['berth', 'slurm'].map((side) => join(home, side, name.replace(/\W+/g, '-')));
  mkdirSync(real, { recursive: true });
  const [got, expected] = await Promise.all([
    ours(HELPERS + script, { cwd: own }),
    slurm.shell(HELPERS + script, { cwd: real, env: { HOME: home } }),
  ]);
  expect(expected.stdout).toMatch(/\S/);
  expect(got.stdout).toBe(expected.stdout);
});
