import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, openSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';

const START_TIMEOUT_MS = 150_000;

/** The first process of Slurm's namespaces. It ends when its stdin does, and then the kernel ends the daemons. */
const INIT = `
  hostname local; ip link set lo up; ip address add 127.0.0.2/8 dev lo
  echo '127.0.0.1 localhost local' >hosts; mount --bind hosts /etc/hosts
  # The daemons act on their own names, and slurmd starts each job's helper by its installed path.
  mkdir sbin; for name in slurmctld slurmd slurmstepd; do ln -s "$(command -v $name-wlm)" sbin/$name; done
  mount -t overlay overlay -o "lowerdir=$PWD/sbin:/usr/sbin" /usr/sbin
  (
    mkdir database
    mariadbd --no-defaults --user=root --datadir="$PWD/database" --socket="$PWD/socket" --skip-grant-tables \\
      --bind-address=127.0.0.1 --debug-no-sync --innodb-flush-method=nosync --innodb-flush-log-at-trx-commit=0 --innodb-log-file-size=8M &
    until [ -S socket ]; do sleep 0.2; done
    slurmdbd -D &
    until sacctmgr -n show cluster; do sleep 0.2; done
    slurmctld -D -i & slurmd -D &
  ) </dev/null &
  read -r _
`;

/** Debian's Slurm with its accounting, as one node named `local` in the partition `all`. It needs root. */
export class RealSlurm {
  #folder = mkdtempSync(join(tmpdir(), 'berth-slurm-'));
  #holder;
  #init;

  constructor(programs = process.env.TEST_SLURM) {
    const [libraries] = process.report
      .getReport()
      .sharedObjects.flatMap((path) => /[^/]+(?=\/libc\.so)/.exec(path) ?? []);
    this.plugins = `${programs}/usr/lib/${libraries}/slurm-wlm`;
    this.env = {
      PATH: `${programs}/usr/bin:${programs}/usr/sbin:/usr/sbin:/usr/bin:/sbin:/bin`,
      LD_LIBRARY_PATH: this.plugins,
      SLURM_CONF: join(this.#folder, 'slurm.conf'),
    };
  }

  async start({ cores, mebibytes }) {
    const folder = this.#folder;
    const shared = `AuthType=auth/none\nSlurmUser=root\nPluginDir=${this.plugins}\n`;
    const controller = `ClusterName=berth FirstJobId=2001 SlurmctldHost=local CredType=cred/none MpiDefault=none MailProg=/bin/true
      StateSaveLocation=${folder}/state SlurmdSpoolDir=${folder}/spool
      SlurmctldPidFile=${folder}/slurmctld.pid SlurmdPidFile=${folder}/slurmd.pid
      ProctrackType=proctrack/linuxproc TaskPlugin=task/none SlurmdParameters=config_overrides
      SelectType=select/cons_tres SelectTypeParameters=CR_CPU_Memory DefMemPerCPU=${mebibytes / cores}
      SchedulerParameters=batch_sched_delay=0,sched_interval=1,sched_min_interval=0,kill_invalid_depend
      AccountingStorageType=accounting_storage/slurmdbd AccountingStorageHost=127.0.0.1`;
    const machine = `NodeName=local CPUs=${cores} RealMemory=${mebibytes}\nPartitionName=all Nodes=local Default=YES\n`;
    const accounting = `DbdHost=local PidFile=${folder}/slurmdbd.pid StorageType=accounting_storage/mysql
      StorageHost=127.0.0.1 StorageUser=root`;
    const lines = (text) => `${text.split(/\s+/).join('\n')}\n`;
    writeFileSync(this.env.SLURM_CONF, shared + lines(controller) + machine);
    writeFileSync(join(folder, 'slurmdbd.conf'), shared + lines(accounting), { mode: 0o600 });

    const log = openSync(join(folder, 'log'), 'a');
    const namespaces = ['--net', '--uts', '--pid', '--fork', '--mount-proc', '--kill-child'];
    this.#holder = spawn('unshare', [...namespaces, 'sh', '-c', INIT], {
      cwd: folder,
      env: this.env,
      stdio: ['pipe', log, log],
    });
    const { pid } = this.#holder;
    for (const giveUpAt = Date.now() + START_TIMEOUT_MS; ; ) {
      await sleep(500);
      this.#init = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').trim();
      if ((await this.shell('sinfo -h -o %t', { cwd: folder })).stdout === 'idle') return this;
      if (Date.now() > giveUpAt)
        throw new Error(`Slurm did not start:\n${readFileSync(join(folder, 'log'), 'utf8').slice(-3000)}`);
    }
  }

  /** Runs a shell script beside Slurm, whatever its exit code. */
  shell(script, { cwd, env = {} }) {
    const enter = ['--target', this.#init, '--net', '--uts', '--mount', '--pid'];
    return execa('nsenter', [...enter, 'bash', '-c', 'cd "$0" && eval "$1"', cwd, script], {
      env: { ...env, ...this.env },
      extendEnv: false,
      reject: false,
      stdin: 'ignore',
    });
  }

  async dispose() {
    this.#holder?.stdin.end();
    if (this.#holder?.exitCode === null) await once(this.#holder, 'exit');
    rmSync(this.#folder, { recursive: true });
  }
}
