import { expect, test } from 'vitest';
import { root } from '../../scripts/lib/project.js';
import { readFixture, releasesWith } from '../support/releases.js';
import { publicSurface } from '../support/surface.js';

test.each(releasesWith('surface.txt.gz'))('nothing that %s offered to programs has gone', async (release) => {
  const released = readFixture(release, 'surface.txt.gz').trim().split('\n');
  const current = new Set(await publicSurface((path) => import(`${root}src/${path}.ts`)));
  expect(released).toContain('command berth run: --timeout VALUE');
  expect(released.filter((fact) => !current.has(fact))).toEqual([]);
});
