import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { cgroupIn, useOf } from '../../src/host/docker/cgroup-use.js';

const ID = 'ab'.repeat(32);
const SCOPE = `/berth.slice/docker-${ID}.scope`;

function folderWith(files: Record<string, string>): string {
  const folder = mkdtempSync(join(tmpdir(), 'berth-cgroup-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  return folder;
}

test.each([
  ['version 2', `0::${SCOPE}\n`, { memory: `/sys/fs/cgroup${SCOPE}` }],
  ['a child cgroup', `0::${SCOPE}/init.scope\n`, { memory: `/sys/fs/cgroup${SCOPE}` }],
  [
    'version 1',
    `5:cpuset:/other/${ID}\n4:cpu,cpuacct:/a/${ID}\n3:memory:/b/${ID}\n0::/c/${ID}\n`,
    { memory: `/sys/fs/cgroup/memory/b/${ID}`, cpuacct: `/sys/fs/cgroup/cpuacct/a/${ID}` },
  ],
  ['no other process', '0::/user.slice\n', undefined],
])("a container's cgroup is found for %s", (_, list, cgroup) => {
  expect(cgroupIn(list, ID)).toEqual(cgroup);
});

test('both versions give the CPU time, and the memory without inactive page cache', () => {
  const v1 = folderWith({
    'cpuacct.usage': '1500000000\n',
    'memory.usage_in_bytes': '9000\n',
    'memory.stat': 'inactive_file 1\ntotal_inactive_file 2000\n',
  });
  const v2 = folderWith({
    'cpu.stat': 'usage_usec 1500000\nuser_usec 1\n',
    'memory.current': '9000\n',
    'memory.stat': 'anon 1\ninactive_file 2000\n',
  });
  for (const cgroup of [{ memory: v1, cpuacct: v1 }, { memory: v2 }])
    expect(useOf(cgroup)).toEqual({ cpu_seconds: 1.5, ram: 7000 });
});

test('a cgroup without a memory controller gives no figures', () => {
  expect(useOf({ memory: folderWith({ 'cpu.stat': 'usage_usec 1500000\n' }) })).toBeUndefined();
});
