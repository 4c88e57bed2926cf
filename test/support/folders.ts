import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { listInput } from '../../src/client/project/select.js';

export function writeFiles(folder, files) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), content);
  }
  return folder;
}

export function git(cwd, ...args) {
  const settings = ['user.name=test', 'user.email=test@example.com', 'protocol.file.allow=always'];
  return execFileSync('git', [...settings.flatMap((setting) => ['-c', setting]), ...args], { cwd, stdio: 'pipe' })
    .toString()
    .trim();
}

export function commitAll(folder) {
  for (const args of [['init'], ['add', '.'], ['commit', '-m', 'all']]) git(folder, ...args);
  return folder;
}

/** Waits until a folder's files are old enough for their hashes to be remembered. */
export async function settled(folder) {
  while (!listInput(folder).isSettled) await sleep(20);
}
