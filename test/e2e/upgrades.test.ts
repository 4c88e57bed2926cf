import { mkdirSync } from 'node:fs';
import { execa } from 'execa';
import { expect, test } from 'vitest';
import { filesOf, ownBerth, unique } from '../support/e2e.js';
import { fixture, releasesWith } from '../support/releases.js';

// The fixtures grow older every day, and by default a request that has been held for a week ends.
const LONG_HOLD = { settings: { hold_time: '36500d' } };

async function expectWhole(berth) {
  const { client } = await berth.up();
  expect([await filesOf(berth, 'done'), await berth.log('done')]).toEqual([{ f: 'input' }, 'printed\n']);
  await berth.temporal('workflow', 'signal', '-w', (await client.show('waiting')).uuid, '--name', 'cancel');
  expect((await client.wait('waiting')).outcome).toBe('cancelled');
  expect((await client.run(unique('true'))).outcome).toBe('succeeded');
}

test.each(releasesWith('home.tar.gz'))('the state of %s opens whole, and its workflows go on', async (release) => {
  const berth = ownBerth(LONG_HOLD);
  mkdirSync(berth.home);
  await execa('tar', ['-xzf', fixture(release, 'home.tar.gz'), '-C', berth.home]);
  await expectWhole(berth);
});

test.each(releasesWith('backup.tar.gz'))('a backup of %s is restored whole', async (release) => {
  const berth = ownBerth(LONG_HOLD);
  await execa('tar', ['-xzf', fixture(release, 'backup.tar.gz'), '-C', berth.folder]);
  await berth.ok(['restore', 'backup']);
  await expectWhole(berth);
  expect(await filesOf(berth, 'tree')).toEqual({ a: 'first', 'inner/b': 'second' });
  expect((await berth.client.wait('dependant')).failure.kind).toBe('dependency');
  expect((await berth.client.show('held')).status).toBe('held');
});
