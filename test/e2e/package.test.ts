import { readdirSync } from 'node:fs';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { root } from '../../scripts/lib/project.js';
import { IMAGE, ownBerth, withInternet } from '../support/e2e.js';

const npm = (cwd, ...args) => execa(...withInternet(['npm', ...args]), { cwd });

/** A repository with the working tree's files, since packing the checkout itself would rebuild it under other tests. */
async function repositoryIn(folder) {
  const script = `mkdir -p "$0" && git ls-files -z --cached --others --exclude-standard | tar -c --null --ignore-failed-read -T - | tar -x -C "$0"
    cd "$0" && git init -q && git add -A && git -c user.name=test -c user.email=test@example.org commit -qm test`;
  await execa('sh', ['-c', script, folder], { cwd: root });
  return folder;
}

const CONSUMER = `import { Client, type Job } from 'berth';
const job: Job = await new Client().run({ container_image: 'x', command: ['true'] });
export const code: number | null | undefined = job.container?.exit_code;
// @ts-expect-error A command is a list.
await new Client().submit({ container_image: 'x', command: 'true' });
`;

test.each(['npm pack', 'a git URL'])(
  'installed from %s, berth runs a job and the SDK has types',
  { timeout: 1_200_000 },
  async (source) => {
    const berth = ownBerth();
    const repository = await repositoryIn(berth.path('repository'));
    let spec = `git+file://${repository}`;
    if (source === 'npm pack') {
      await npm(repository, 'pack');
      spec = `${repository}/${readdirSync(repository).find((name) => name.endsWith('.tgz'))}`;
    }
    berth.write({ 'package.json': '{"type": "module"}', 'consumer.ts': CONSUMER, 'books/a': 'one two' });
    await npm(berth.folder, 'install', '--prefer-offline', spec);
    await execa('rm', ['-rf', repository]);

    berth.command = [berth.path('node_modules/.bin/berth')];
    await berth.up();
    await berth.ok([
      'run',
      '--in',
      './books:/in',
      '--out',
      './counts:/out',
      IMAGE,
      'sh',
      '-c',
      'wc -w /in/* > /out/words.txt',
    ]);
    expect(berth.read('counts/words.txt')).toBe('2 /in/a\n');

    const flags = ['--noEmit', '--strict', '--module', 'nodenext', '--target', 'es2022'];
    const types = await execa(`${root}/node_modules/.bin/tsc`, [...flags, 'consumer.ts'], {
      cwd: berth.folder,
      reject: false,
    });
    expect(types).toMatchObject({ stdout: '', exitCode: 0 });
    const use = `import { Client } from 'berth'; console.log((await new Client().currentUser()).username)`;
    expect(
      (await execa(process.execPath, ['--input-type=module', '-e', use], { cwd: berth.folder, env: berth.env })).stdout,
    ).toBe('admin');
  },
);

test('the demo runs the job twice with one container', async () => {
  const berth = ownBerth();
  const { stdout, stderr } = await execa(process.execPath, [`${root}/scripts/demo.js`], { env: berth.env });
  expect(stdout).toContain('2 requests, 1 container.');
  expect(stderr).toContain('reused the result');
});
