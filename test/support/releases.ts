import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { root } from '../../scripts/lib/project.js';

const FIXTURES = `${root}test/fixtures/releases`;

export const fixture = (release, file) => `${FIXTURES}/${release}/${file}`;
export const readFixture = (release, file) => gunzipSync(readFileSync(fixture(release, file))).toString();

/** The first release recorded only histories and a home. */
export const releasesWith = (file) => readdirSync(FIXTURES).filter((release) => existsSync(fixture(release, file)));
