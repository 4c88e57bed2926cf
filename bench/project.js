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

export default async function project() {
  const berth = await new TestBerth().up();
  try {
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
