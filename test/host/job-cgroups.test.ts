import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { claimCgroup, hadOomKill, releaseCgroup } from '../../src/host/docker/job-cgroups.js';
import { Scratch } from '../../src/host/files/scratch.js';
import { temporaryFolder } from '../support/store.js';

const SLICE = 'berth-lab-a\\x2db.slice';

function machine(driver) {
  const [root, jobs] = [temporaryFolder(), temporaryFolder()];
  function claim(uuid) {
    const scratch = new Scratch(jobs, uuid);
    mkdirSync(scratch.folder, { recursive: true });
    return { scratch, parent: claimCgroup(driver && { driver, root }, scratch, SLICE, 'runner-12345678') };
  }
  function setKills(path, count) {
    mkdirSync(join(root, path), { recursive: true });
    writeFileSync(join(root, path, 'memory.events'), `low 0\nmax 35\noom 9\noom_kill ${count}\noom_group_kill 0\n`);
  }
  return { root, claim, setKills };
}

test.each([
  ['systemd', 'berth-lab-a\\x2db-job0_12345678.slice', `berth.slice/berth-lab.slice/${SLICE}/`],
  ['cgroupfs', `${SLICE}/job0_12345678`, ''],
  ['cgroupfs', `${SLICE}/job0_12345678`, 'system.slice/'],
])('under %s, a kill in %s counts for that job alone', (driver, parent, above) => {
  const { claim, setKills } = machine(driver);
  const [first, beside] = [claim('first'), claim('beside')];
  expect([first.parent, beside.parent]).toEqual([parent, parent.replace('job0', 'job1')]);
  expect(claim('first').parent).toBe(parent);
  expect(hadOomKill(first.scratch)).toBe(false);
  setKills(above + parent, 1);
  expect([hadOomKill(first.scratch), hadOomKill(beside.scratch)]).toEqual([true, false]);

  rmSync(first.scratch.folder, { recursive: true });
  const later = claim('later');
  expect([later.parent, hadOomKill(later.scratch)]).toEqual([parent, false]);
  setKills(above + parent, 2);
  expect(hadOomKill(later.scratch)).toBe(true);
});

test.each([undefined, 'none'])("on cgroup v1 or with no driver (%s), the parent is the user's slice", (driver) => {
  const { parent, scratch } = machine(driver).claim('job');
  expect([parent, hadOomKill(scratch)]).toEqual([SLICE, false]);
});

test("a cgroupfs parent is removed, and the user's slice stays", async () => {
  const { root, claim } = machine('cgroupfs');
  const { parent, scratch } = claim('job');
  mkdirSync(join(root, parent), { recursive: true });
  await releaseCgroup(scratch);
  expect([existsSync(join(root, parent)), existsSync(join(root, SLICE))]).toEqual([false, true]);
});
