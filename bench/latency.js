import { setTimeout as sleep } from 'node:timers/promises';
import { IMAGE, TestBerth } from '../test/support/berth.js';
import { compared, exec, race } from './measure.js';

export async function mustSucceed(job) {
  const { outcome, failure } = await job;
  if (outcome !== 'succeeded') throw new Error(`a job ended ${outcome}: ${failure?.message}`);
}

export default async function latency() {
  const berth = await new TestBerth().up();
  const trivial = (round) => ({ container_image: IMAGE, command: ['true'], environment: { ROUND: String(round) } });
  const [node, cli] = berth.command;
  try {
    const took = await race(
      {
        offline: () => exec('docker', ['run', '--rm', '--network', 'none', IMAGE, 'true']),
        fresh: (round) => mustSucceed(berth.client.run(trivial(round))),
        reused: (round) => mustSucceed(berth.client.run(trivial(round))),
        plain: () => exec('docker', ['run', '--rm', IMAGE, 'true']),
        command: (round) =>
          exec(node, [cli, 'run', '-e', `CLI=${round}`, IMAGE, 'true'], { env: { ...process.env, ...berth.env } }),
      },
      { rounds: 30, warmUp: 10, settle: () => sleep(250) },
    );
    await berth.ok(['wrapper', 'install', '--dir', berth.path('shim')]);
    const starts = await race(
      {
        node: () => exec(node, ['-e', '0']),
        help: () => exec(node, [cli, '--help']),
        docker: () => exec('docker', ['ps']),
        wrapped: () => exec(berth.path('shim/docker'), ['ps']),
      },
      { rounds: 21, warmUp: 3 },
    );
    const offline = '`docker run --rm --network none`';
    return [
      compared('Trivial job, submit to Final', took.fresh, offline, took.offline, 0.8),
      compared('A reused result', took.reused, offline, took.offline, 0.15),
      compared('`berth run`, the whole process', took.command, '`docker run --rm`', took.plain, 1.1),
      compared('`berth --help`', starts.help, '`node -e 0`', starts.node, 3),
      compared('`docker ps` through the wrapper', starts.wrapped, 'without it', starts.docker),
    ];
  } finally {
    await berth.dispose();
  }
}
