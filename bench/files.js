import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { script, TestBerth } from '../test/support/berth.js';
import { mustSucceed } from './latency.js';
import { compared, exec, median, timed } from './measure.js';

const ROUNDS = Number(process.env.ROUNDS ?? 3);
const OUT = { '/out': { kind: 'tmp' } };

/** A virtual machine may hand free memory back to its host, and then takes seconds to get 2 GB of it again. */
const warmUp = (file, spare) => `cp ${file} ${spare} && rm ${spare}`;

async function largeFile(berth, source) {
  const { client } = berth;
  const shell = (text) => exec('sh', ['-c', text], { cwd: berth.folder });
  const warmed = (work) => shell(`sync && ${warmUp('big/f', 'spare')}`).then(() => timed(work));
  await shell(`mkdir big && ln ${source} big/f`);
  const baseline = await warmed(() => shell('cp big/f copy && md5sum copy'));
  rmSync(berth.path('copy'));
  let stored;
  const Put = await warmed(async () => (stored = await client.put(berth.path('big'))));
  const input = { '/in': { kind: 'collection', uuid: stored.uuid } };
  const Stage = await warmed(() => mustSucceed(client.run(script('true', { mounts: input }))));
  // A byte in front makes every block new.
  const job = await client.run(
    script(`(echo; cat /in/f) > /out/f && sync && ${warmUp('/in/f', '/out/spare')}`, {
      mounts: { ...input, ...OUT },
      output_path: '/out',
      runtime_constraints: { ram: '8g' },
    }),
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

/** Each round has a Berth of its own, to which every block is new. */
async function largeRounds() {
  const folder = mkdtempSync(join(tmpdir(), 'berth-bench-'));
  try {
    await exec('sh', ['-c', 'head -c 2000000000 /dev/urandom > f'], { cwd: folder });
    const rounds = [];
    while (rounds.length < ROUNDS) rounds.push(await withBerth((berth) => largeFile(berth, join(folder, 'f'))));
    return rounds;
  } finally {
    rmSync(folder, { recursive: true });
  }
}

export default async function files() {
  const small = await withBerth(async (berth) => {
    await smallFiles(berth, 100);
    const [few, many] = [await smallFiles(berth, 2000), await smallFiles(berth, 20_000)];
    return compared('20,000 small files in and out', many, '2,000', few, 11);
  });
  const rounds = await largeRounds();
  const took = (name) => median(rounds.map((round) => round[name]));
  return [
    small,
    ...['Put', 'Stage', 'Capture'].map((name) =>
      compared(`${name} 2 GB`, took(name), '`cp` then `md5sum`', took('baseline'), 1.2),
    ),
  ];
}
