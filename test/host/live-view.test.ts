import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { LiveContainerView } from '../../src/host/files/container-view.js';
import { Layout } from '../../src/host/files/layout.js';
import { Scratch } from '../../src/host/files/scratch.js';

test('what a job swaps in after a look leads to no file of the host, and blocks nothing', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'berth-view-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const job = { mounts: { '/out': { kind: 'tmp' } }, secret_mounts: {}, runtime_constraints: {}, folders: {} };
  const layout = new Layout(job, new Scratch(folder, 'job'), () => '');
  const [own, host] = [join(layout.binds[0].source, 'd'), join(folder, 'host')];
  for (const place of [own, host]) {
    mkdirSync(place, { recursive: true });
    writeFileSync(join(place, 'f'), place);
  }
  const view = new LiveContainerView(layout);
  const { location } = await view.look('/out/d/f');
  const file = await view.open(location);
  expect(await file.readFile('utf8').finally(() => file.close())).toBe(own);

  rmSync(location);
  symlinkSync(join(host, 'f'), location);
  await expect(view.open(location)).rejects.toThrow('no longer a regular file');
  rmSync(location);
  execFileSync('mkfifo', [location]);
  await expect(view.open(location)).rejects.toThrow('no longer a regular file');

  rmSync(own, { recursive: true });
  symlinkSync(host, own);
  await expect(view.open(location)).rejects.toThrow('ENOTDIR');
  await expect(view.list('/out/d')).rejects.toThrow('ENOTDIR');
  await expect(view.look('/out/d/f')).rejects.toThrow('does not exist');
});
