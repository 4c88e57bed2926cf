import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { readEnvFile } from '../../src/cli/env-file.js';
import { constraintsOf, labelsOf } from '../../src/cli/resource-flags.js';
import { addTmpfs } from '../../src/cli/tmpfs-flags.js';
import { dockerUlimits } from '../../src/host/docker/config.js';
import { constraintsSchema, grant, schedulingSchema, unmetConstraints } from '../../src/model/requests/constraints.js';
import { FEATURES, needsOf } from '../../src/model/scheduling/needs.js';
import { validate } from '../../src/model/validation.js';
import { parseCommandLine } from '../support/command-line.js';

const folder = mkdtempSync(join(tmpdir(), 'berth-test-'));
afterAll(() => rmSync(folder, { recursive: true }));

function envFile(content) {
  writeFileSync(join(folder, 'env'), content);
  return readEnvFile(join(folder, 'env'));
}

const LINES = ['# note', '', '  A=é = # 1 ', 'EMPTY=', 'HOME', 'Q="x"'];
test.each([
  ['LF', LINES.join('\n')],
  ['CRLF and a byte order mark', `\ufeff${LINES.join('\r\n')}\r\n`],
  ['CR', LINES.join('\r')],
  ['UTF-16LE', Buffer.from(`\ufeff${LINES.join('\r\n')}`, 'utf16le')],
  ['UTF-16BE', Buffer.from(`\ufeff${LINES.join('\n')}`, 'utf16le').swap16()],
])('reads a file of variables with %s', (_, content) => {
  expect(envFile(content)).toEqual(['A=é = # 1 ', 'EMPTY=', 'HOME', 'Q="x"']);
});

test.each(['export A=hunter2', 'A =hunter2', '=hunter2', 'hunter2 x', 'A=hunter2\0', 'A=hunter2\xff'])(
  'names the line of %j, and not its value',
  (line) => {
    expect(() => envFile(Buffer.from(`B=1\n${line}`, 'latin1'))).toThrow(/^(?!.*hunter2).*line 2: /);
  },
);

test.each([
  ['run --network img cmd', true, ['img', 'cmd']],
  ['run --network host img', true, ['img']],
  ['run --network -- host', true, ['host']],
  ['run --network -d img', true, ['img']],
  ['run --network --net none img', false, ['img']],
  ['sweep --network=bridge img', true, ['img']],
  ['run -ie --net=x img --network none -v', undefined, ['img', '--network', 'none', '-v']],
  ['workspace start dev --network none img', false, ['dev', 'img']],
])('%s', (line, network, args) => {
  const parsed = parseCommandLine(line);
  expect([parsed.options?.network, parsed.args]).toEqual([network, args]);
});

test.each([
  ['run --time 5 img', '--timeout'],
  ['sweep --mem=4G img', '--memory'],
  ['run -itp8080:80 img', 'berth forward'],
  ['workspace start dev -dp 80:80 img', 'berth forward ID PORT'],
  ['workspace start -it dev img', 'berth exec -it'],
  ['run --rm=true img', '--rm takes no value'],
  ['run --network=lab img', '--overlay'],
  ['run --net none --api img', 'need a network'],
])('%s is answered with %s', (line, advice) => {
  expect(parseCommandLine(line).said).toContain(advice);
});

const DEFAULTS = { vcpus: 1, ram: 2 ** 30, shm_size: 2 ** 26, pids: 4096, host_folders: false };
const limited = (...ulimit) => validate(constraintsSchema, constraintsOf({ ulimit }));

test.each([
  ['rtprio=1', 'at most 0'],
  ['nofile=-1', 'at most 1048576'],
  ['stack=2:1', 'above the hard limit'],
  ['nofiles=1', 'did you mean "nofile"'],
  ['nofile', 'expected NAME=SOFT'],
])('refuses --ulimit %s', (spec, message) => {
  expect(() => limited(spec)).toThrow(message);
});

test('locks no more memory than the job has', () => {
  expect(dockerUlimits(limited('memlock=5:unlimited', 'stack=-1').ulimits, 100)).toEqual([
    { Name: 'memlock', Soft: 5, Hard: 100 },
    { Name: 'stack', Soft: -1, Hard: -1 },
  ]);
});

test('reuses only a container with the same ulimits, and none with a terminal', () => {
  const unmet = (asked, had) => unmetConstraints(asked, grant(had, DEFAULTS));
  expect(unmet(limited('core=0', 'nofile=9'), limited('nofile=9:9', 'core=0'))).toEqual([]);
  expect(unmet({}, limited('nofile=9'))).toEqual(['ulimits']);
  expect(unmet(limited('nofile=9'), {})).toEqual(['ulimits']);
  expect(unmet({}, { tmpfs_options: { '/t': ['ro'] } })).toEqual(['tmpfs_options']);
  expect(unmet({}, { terminal: { columns: 80, rows: 24 } })).toEqual(['terminal']);
});

test.each([
  [limited('core=0'), {}],
  [{ tmpfs_options: { '/t': ['ro'] } }, {}],
  [{ terminal: { columns: 80, rows: 24 } }, {}],
  [{}, { labels: { a: 'b' } }],
])('keeps %j %j off a runner that would ignore it', (constraints, scheduling) => {
  expect(needsOf(grant(constraints, DEFAULTS), scheduling, {}, DEFAULTS, null).features).toEqual([
    FEATURES.dockerOptions,
  ]);
});

test("takes any label but Berth's own", () => {
  expect(labelsOf({ label: ['a=b=c', 'bare'] })).toEqual({ a: 'b=c', bare: '' });
  expect(() => validate(schedulingSchema, { labels: { 'berth.user': 'root' } })).toThrow('is reserved');
});

test('reads both ways to write a tmpfs', () => {
  const mounts = {};
  const flags = { tmpfs: ['/a/:rw,size=1k,noexec'], mount: ['type=tmpfs,"dst=/b,c",tmpfs-mode=700'] };
  expect(addTmpfs(flags, mounts)).toEqual({ '/a': ['noexec'], '/b,c': ['mode=700'] });
  expect(mounts['/a']).toEqual({ kind: 'tmp', device_type: 'ram', capacity: 1024 });
  expect(() => addTmpfs({ tmpfs: ['/a'] }, mounts)).toThrow('mounted twice');
  expect(() => addTmpfs({ mount: ['type=bind,src=.,dst=/w'] }, {})).toThrow('use --in');
});
