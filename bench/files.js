import { rmSync } from 'node:fs';
import { script, TestBerth } from '../test/support/berth.js';
import { mustSucceed } from './latency.js';
import { compared, exec, median, timed } from './measure.js';

const OUT = { '/out': { kind: 'tmp' } };

async function largeFile(berth) {
  const { client } = berth;
  const shell = (text) => exec('sh', ['-c', text], { cwd: berth.folder });
  await shell('mkdir big && head -c 2000000000 /dev/urandom > big/f && sync');
  const baseline = await timed(() => shell('cp big/f copy && md5sum copy'));
  await shell('rm copy && sync');
  let stored;
  const Put = await timed(async () => (stored = await client.put(berth.path('big'))));
  rmSync(berth.path('big'), { recursive: true });
  const input = { '/in': { kind: 'collection', uuid: stored.uuid } };
  const Stage = await timed(() => mustSucceed(client.run(script('true', { mounts: input }))));
  await shell('sync');
  // A byte in front makes every block new.
  const job = await client.run(
    script('(echo; cat /in/f) > /out/f', { mounts: { ...input, ...OUT }, output_path: '/out' }),
  );
  const Capture = Date.now() - Date.parse(job.container.finished_at);
  await mustSucceed(job);
  return { baseline, Put, Stage, Capture };
}

function smallFiles(berth, count) {
  berth.write(
    Object.fromEntries(Array.from({ length: count }, (_, n) => [`in${count}/${n % 100}/${n}`, `${count} ${n}`])),
  );
  return timed(() =>
    berth.ok([
      'run',
      '--in',
      `./in${count}:/in`,
      '--out',
      `./out${count}:/out`,
      'berth-test/busybox',
      'cp',
      '-r',
      '/in/.',
      '/out',
    ]),
  );
}

async function withBerth(work) {
  const berth = await new TestBerth().up();
  return work(berth).finally(() => berth.dispose());
}

export default async function files() {
  const small = await withBerth(async (berth) => {
    await smallFiles(berth, 100);
    const [few, many] = [await smallFiles(berth, 2000), await smallFiles(berth, 20_000)];
    return compared('20,000 small files in and out', many, '2,000', few, 11);
  });
  const rounds = [];
  for (let round = 0; round < 3; round += 1) rounds.push(await withBerth(largeFile));
  const took = (name) => median(rounds.map((round) => round[name]));
  return [
    small,
    ...['Put', 'Stage', 'Capture'].map((name) =>
      compared(`${name} 2 GB`, took(name), '`cp` then `md5sum`', took('baseline'), 1.5),
    ),
  ];
}
