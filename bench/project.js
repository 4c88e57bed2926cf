import { setTimeout as sleep } from 'node:timers/promises';
import { TestBerth } from '../test/support/berth.js';
import { compared, exec, race } from './measure.js';

const IMAGE = 'berth-test/busybox';
const [SMALL_FILES, LARGE_FILES, LARGE_BYTES] = [19_980, 20, 100_000_000];

/** A committed work tree of 20,000 files and 2 GB, under `data`. Git's objects lie outside, or `--in` would have twice the files. */
async function makeRepository(berth) {
  const small = Array.from({ length: SMALL_FILES }, (_, n) => [`data/${n % 100}/${n}`, `file ${n}\n`.repeat(10)]);
  berth.write(Object.fromEntries(small));
  const shell = (text) => exec('sh', ['-ec', text], { cwd: berth.path('data') });
  // Each large file is a number and then zeros, so that its blocks are its own and git stores it quickly.
  await shell(`for n in $(seq ${LARGE_FILES}); do
    echo $n > large$n; truncate -s 70000000 large$n; echo $n >> large$n; truncate -s ${LARGE_BYTES} large$n; done`);
  await shell(`git init -q --separate-git-dir ../git; git -c core.compression=1 add .
    git -c user.name=bench -c user.email=bench@example.com -c gc.auto=0 commit -qm data; git status`);
}

/** A project of 20 files in git, one of which is edited before each run. The job writes one file. */
export async function smallProject(berth) {
  const sources = Array.from({ length: 20 }, (_, n) => [`small/${n < 5 ? '' : 'lib/'}${n}.py`, `# ${n}\n`.repeat(400)]);
  berth.write({ ...Object.fromEntries(sources), 'small-out/result': '' });
  const options = { cwd: berth.path('small'), env: { ...process.env, ...berth.env } };
  const commit = 'git init -q; git add .; git -c user.name=bench -c user.email=bench@example.com commit -qm small';
  await exec('sh', ['-ec', commit], options);
  const [program, ...words] = berth.command;
  const job = [IMAGE, 'cp', '0.py', '/out/result'];
  const out = `${berth.path('small-out')}:/out`;
  let edits = 0;
  const took = await race(
    {
      docker: () => exec('docker', ['run', '--rm', '-v', `${options.cwd}:/work`, '-v', out, '-w', '/work', ...job]),
      berth: () => exec(program, [...words, 'run', '--project', '.', '--out', out, ...job], options),
    },
    {
      rounds: 15,
      warmUp: 5,
      settle() {
        berth.write({ 'small/0.py': `# edit ${++edits}\n` });
        return sleep(250);
      },
    },
  );
  return compared('A job with a small `--project` and `--out`', took.berth, '`docker run --rm -v`', took.docker, 1.3);
}

export default async function project() {
  const berth = await new TestBerth().up();
  try {
    const small = await smallProject(berth);
    await makeRepository(berth);
    const [program, ...words] = berth.command;
    const options = { cwd: berth.folder, env: { ...process.env, ...berth.env } };
    const run = (...flags) => exec(program, [...words, 'run', ...flags, IMAGE, 'true'], options);
    const took = await race(
      {
        status: () => exec('git', ['status'], { cwd: berth.path('data') }),
        bare: () => run(),
        '--in': () => run('--in', './data:/in'),
        '--project': () => run('--project', './data'),
      },
      { rounds: 9, warmUp: 1 },
    );
    berth.write({ 'data/0/0': 'changed\n' });
    let sent = 0;
    await berth.client.put(berth.path('data'), { onProgress: ({ sentBytes }) => (sent = sentBytes) });
    const baseline = `twice \`git status\` (${Math.round(took.status)} ms) plus a reused run with no input`;
    return [
      small,
      ...['--in', '--project'].map((flag) =>
        compared(
          `Reused run, \`${flag}\` of 2 GB in 20,000 files`,
          took[flag],
          baseline,
          2 * took.status + took.bare,
          1,
        ),
      ),
      { work: 'Sent after one of those files has changed', measured: `${sent} bytes` },
    ];
  } finally {
    await berth.dispose();
  }
}
