import { execa } from 'execa';
import { expect, test } from 'vitest';
import { CLI } from '../../scripts/lib/project.js';
import { temporaryFolder } from '../support/store.js';

const AS_MACOS = "data:text/javascript,Object.defineProperty(process, 'platform', { value: 'darwin' })";

test.each(['up', 'service install --dry-run', 'wrapper install --dir bin'])(
  'on macOS, "berth %s" says to use a Berth elsewhere',
  async (command) => {
    const cwd = temporaryFolder();
    const options = { cwd, env: { BERTH_HOME: cwd }, reject: false };
    expect(await execa('node', ['--import', AS_MACOS, CLI, ...command.split(' ')], options)).toMatchObject({
      exitCode: 1,
      stderr: expect.stringMatching(/needs Linux.*berth login/),
    });
  },
);
