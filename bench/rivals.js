import { spawn } from 'node:child_process';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { findProgram, say } from '../scripts/lib/project.js';
import { IMAGE, TestBerth } from '../test/support/berth.js';
import { mustSucceed } from './latency.js';
import { compared, exec, race } from './measure.js';

const DOCKER_RUN = ['docker', 'run', '--rm', '--network', 'none', IMAGE, 'true'];

/** One node with the least that Slurm can be made to do for a job: no accounting, no cgroups and no authentication. */
function startSlurm(berth) {
  const [host, folder] = [hostname().replace(/\..*/, ''), berth.path('slurm')];
  const settings = `ClusterName=bench SlurmctldHost=${host}(127.0.0.1) SlurmUser=root AuthType=auth/none CredType=cred/none MpiDefault=none
    ProctrackType=proctrack/pgid SelectType=select/cons_tres CommunicationParameters=NoInAddrAny,NoCtldInAddrAny StateSaveLocation=${folder}
    SlurmdSpoolDir=${folder} SlurmctldPidFile=${folder}/ctld.pid SlurmdPidFile=${folder}/d.pid`;
  const nodes = [`NodeName=${host} NodeAddr=127.0.0.1`, 'PartitionName=all Nodes=ALL Default=YES'];
  berth.write({ 'slurm/slurm.conf': [...settings.split(/\s+/), ...nodes, ''].join('\n') });
  process.env.SLURM_CONF = `${folder}/slurm.conf`;
  return ['slurmctld', 'slurmd'].map((name) => spawn(findProgram(name), ['-D'], { stdio: 'ignore' }));
}

/** Swarm changes its daemon for good, so this runs only on the private one that root gets. */
export default async function rivals() {
  if (!process.env.TEST_DOCKER_INIT) throw new Error('the benchmark "rivals" needs root');
  const berth = await new TestBerth().up();
  const hasSlurm = ['slurmctld', 'slurmd', 'srun'].every(findProgram);
  if (!hasSlurm) say('Slurm is left out: install slurmctld, slurmd and slurm-client');
  const daemons = hasSlurm ? startSlurm(berth) : [];
  try {
    await exec('docker', ['swarm', 'init', '--advertise-addr', '127.0.0.1']);
    const swarm = async (round) => {
      await exec('docker', [
        'service',
        'create',
        '--detach',
        '--no-resolve-image',
        '--mode',
        'replicated-job',
        '--name',
        `job${round}`,
        IMAGE,
        'true',
      ]);
      // The CLI's own wait takes seconds longer, so ask the daemon whether the task has ended.
      await exec('sh', [
        '-c',
        `until docker service ps --format '{{.CurrentState}}' job${round} | grep -q Complete; do :; done`,
      ]);
    };
    const took = await race(
      {
        berth: (round) =>
          mustSucceed(
            berth.client.run({ container_image: IMAGE, command: ['true'], environment: { ROUND: `${round}` } }),
          ),
        swarm,
        ...(hasSlurm && { slurm: () => exec('timeout', ['30', 'srun', ...DOCKER_RUN]) }),
      },
      { rounds: 9, warmUp: 4, settle: () => sleep(250) },
    );
    const against = (name, baseline) => compared('Trivial job, submit to Final', took.berth, name, baseline, 1);
    return [against('a Swarm job', took.swarm), ...(hasSlurm ? [against('`srun docker run`', took.slurm)] : [])];
  } finally {
    for (const daemon of daemons) daemon.kill();
    await berth.docker('swarm', 'leave', '--force').catch(() => {});
    await berth.dispose();
  }
}
