import { rmSync } from 'node:fs';
import { script, TestBerth } from '../test/support/berth.js';
import { mustSucceed } from './latency.js';
import { compared, exec, timed } from './measure.js';

const OUT = { '/out': { kind: 'tmp' } };

async function largeFile(berth) {
  const { client } = berth;
  const shell = (text) => exec('sh', ['-c', text], { cwd: berth.folder });
  await shell('mkdir big && head -c 2000000000 /dev/urandom > big/f && sync');
  const baseline = await timed(() => shell('cp big/f copy && md5sum copy'));
  await shell('rm copy && sync');
  let stored;
  const put = await timed(async () => (stored = await client.put(berth.path('big'))));
  rmSync(berth.path('big'), { recursive: true });
  const input = { '/in': { kind: 'collection', uuid: stored.uuid } };
  const stage = await timed(() => mustSucceed(client.run(script('true', { mounts: input }))));
  await shell('sync');
  // A byte in front makes every block new.
  const job = await client.run(
    script('(echo; cat /in/f) > /out/f', { mounts: { ...input, ...OUT }, output_path: '/out' }),
  );
  const capture = Date.now() - Date.parse(job.container.finished_at);
  await mustSucceed(job);
  return Object.entries({ Put: put, Stage: stage, Capture: capture }).map(([name, took]) =>
    compared(`${name} 2 GB`, took, '`cp` then `md5sum`', baseline, 1.5),
  );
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

export default async function files() {
  const berth = await new TestBerth().up();
  try {
    await smallFiles(berth, 100);
    const [few, many] = [await smallFiles(berth, 2000), await smallFiles(berth, 20_000)];
    return [compared('20,000 small files in and out', many, '2,000', few, 11), ...(await largeFile(berth))];
  } finally {
    await berth.dispose();
  }
}
