import { mkdirSync } from 'node:fs';
import { execa } from 'execa';

/**
 * Installs Slurm's commands for a Berth, and returns a function that runs a shell script with them, whatever its exit
 * code. `prefix` makes the script another account's, or puts it on a test host.
 */
export async function slurmShell(berth, { token = berth.token, home, prefix = [], path = [] }) {
  const bin = berth.path('slurm');
  await berth.ok(['slurm', 'install', '--dir', bin]);
  const usual = { PATH: [...path, bin, '/usr/bin', '/bin'].join(':'), HOME: home };
  return (script, { cwd = home, env = {}, ...options } = {}) => {
    mkdirSync(cwd, { recursive: true });
    const [program, ...words] = [...prefix, 'bash', '-c', script];
    const connection = { BERTH_URL: berth.addresses.url, BERTH_TOKEN: token };
    return execa(program, words, {
      cwd,
      env: { ...usual, ...connection, ...env },
      extendEnv: false,
      reject: false,
      stdin: 'ignore',
      ...options,
    });
  };
}

/** Shell functions for a test's script: `ended JOB` and `until_there FILE` wait. */
export const WAITS = `
  ended() {
    until [ -z "$(squeue -h -j $1)" ] && lines=$(sacct -nP -j $1 -o jobname,state) && [ "$lines" ] &&
      ! grep -qE 'PENDING|RUNNING|^allocation' <<<"$lines"; do sleep 0.5; done
  }
  until_there() { until [ -e $1 ]; do sleep 0.1; done; }
`;
