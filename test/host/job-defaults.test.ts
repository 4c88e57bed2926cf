import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { proxyVariables, withDefaultUlimits } from '../../src/host/docker/job-defaults.js';
import { temporaryFolder } from '../support/store.js';

const [PROXY, DIRECT] = ['http://proxy.test:3128', '.lab,localhost,127.0.0.1,10.0.0.1'];
const usual = { default: { httpsProxy: PROXY, noProxy: '.lab' } };
const onlyProxy = { https_proxy: PROXY, HTTPS_PROXY: PROXY };

test.each([
  ['the default proxy', usual, [], { ...onlyProxy, no_proxy: DIRECT, NO_PROXY: DIRECT }],
  ['its own exceptions', usual, ['NO_PROXY'], onlyProxy],
  ['no proxy beside its own', usual, ['http_proxy'], {}],
  ["the settings for its daemon's socket", { ...usual, 'unix:///d.sock': {} }, [], {}],
  ['no proxy that has a password', { default: { httpProxy: 'http://me:secret@proxy.test' } }, [], {}],
  ['nothing from settings that make no sense', 7, [], {}],
])('a job gets %s', async (_, proxies, given, expected) => {
  const folder = temporaryFolder();
  writeFileSync(join(folder, 'config.json'), JSON.stringify({ proxies }));
  expect(await proxyVariables('/d.sock', given, ['10.0.0.1'], folder)).toEqual(expected);
});

test('from Docker 29 a job may open many files, unless it has a limit of its own', () => {
  const own = { nofile: { soft: 10, hard: 20 } };
  expect(withDefaultUlimits(undefined, '/v1.51')).toBeUndefined();
  expect(withDefaultUlimits(undefined, '/v1.52').nofile.soft).toBeGreaterThan(1024);
  expect(withDefaultUlimits(own, '/v1.52')).toEqual(own);
});
