import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseDevices, parseQuery } from '../../src/host/gpu/nvidia-smi.js';
import { deviceSchema, devicesNamed, gpuAskOf, pickDevices } from '../../src/model/gpus/devices.js';
import { parseGpusFlag } from '../../src/model/gpus/gpu-flag.js';
import { GIB } from '../../src/model/units.js';
import { nvidiaSmiOutput } from '../support/gpus.js';

const { list, query } = nvidiaSmiOutput([
  { id: 'a', model: 'NVIDIA A100-SXM4-80GB', mib: 81_920, slices: ['3g.40gb', '1g.10gb+me', '1c.2g.20gb', '1g.10gb'] },
  { id: 'b', model: 'NVIDIA A100-SXM4-80GB', mib: 81_920 },
  { id: 'c', model: 'NVIDIA A10', mib: 23_028, use: '97 %' },
  { id: 'd', model: 'NVIDIA A30', mib: 24_576, slices: [] },
  { id: 'e', model: 'NVIDIA A30', mib: 24_576, slices: ['2g.12gb'] },
]);
const devices = parseDevices(list, parseQuery(query), 'CUDA Version: 12.4');

test('a card in MIG mode is offered only as slices, even if it has none', () => {
  expect(devices.map(({ label, milligpus }) => `${label}=${milligpus}`).join(' ')).toBe(
    '0:0=428 0:1=142 0:2=142 0:3=142 1=1000 2=1000 4:0=500',
  );
  expect(devices[0]).toMatchObject({
    uuid: 'MIG-a0',
    card: 'GPU-a',
    profile: '3g.40gb',
    memory: 40 * GIB,
    cuda: '12.4',
  });
});

test('N/A is not zero', () => {
  expect([...parseQuery(query).values()].slice(0, 3).map(({ utilization }) => utilization)).toEqual([null, 0, 97]);
  expect(parseQuery('GPU-a, [N/A], [N/A], [Not Supported]').get('GPU-a')).toEqual({
    memory: null,
    mig: false,
    utilization: null,
    capability: null,
  });
});

test('a lost card takes only itself away', () => {
  const lost = list.replace(/^GPU 0.*/, 'Unable to determine the device handle for gpu 0000:01:00.0: Unknown Error');
  const broken = query.replace(
    '81920 MiB, [N/A], 0 %',
    '[GPU requires reset], [GPU requires reset], [GPU requires reset]',
  );
  expect(parseDevices(lost, parseQuery(broken), '').map(({ label }) => label)).toEqual(['2', '4:0']);
});

test('damaged output gives valid devices, or none', () => {
  const damaged = (text) =>
    fc
      .tuple(fc.nat(text.length), fc.nat(30), fc.string())
      .map(([at, cut, junk]) => text.slice(0, at) + junk + text.slice(at + cut));
  const property = fc.property(damaged(list), damaged(query), (a, b) =>
    parseDevices(a, parseQuery(b), '').every((device) => deviceSchema.safeParse(device).success),
  );
  fc.assert(property, { seed: 1, numRuns: 3000 });
});

test.each([
  [{ device_count: 1 }, '0:1'],
  [{ vram: 20 * GIB }, '0:2'],
  [{ vram: 41 * GIB }, '1'],
  [{ model: 'a10' }, '2'],
  [{ profile: '1g.10gb' }, '0:3'],
  [{ profile: '1g.10gb', device_count: 2 }, undefined],
  [{ devices: ['2', 'MIG-a0'] }, '0:0 2'],
  [{ devices: ['0'] }, undefined],
  [{ stack: 'cuda', device_count: 1, driver_version: '12.10' }, undefined],
  [{ stack: 'cuda', device_count: 1, driver_version: '11.8', hardware_target: ['9.0', '8.0'], vram: 0 }, '0:1'],
  [{ stack: '', device_count: 0, driver_version: '', hardware_target: [], vram: 0 }, ''],
])('%j gets %s', (constraint, labels) => {
  expect(
    pickDevices(gpuAskOf(constraint), devices)
      ?.map(({ label }) => label)
      .join(' '),
  ).toBe(labels);
});

test("a card's name stands for its slices", () => {
  expect(devicesNamed(['0', 'GPU-c', 'void'], devices).map(({ label }) => label)).toEqual([
    '0:0',
    '0:1',
    '0:2',
    '0:3',
    '2',
  ]);
});

test.each([
  ['all', { device_count: '1' }, []],
  ['1g.10gb', { device_count: '1', profile: '1g.10gb' }, []],
  ['2,model=H100,memory=40g', { device_count: '2', model: 'H100', vram: '40g' }, []],
  ['"device=0,1","capabilities=compute,utility"', { devices: ['0', '1'] }, ['"capabilities=compute,utility"']],
  ['device=0,0:1', { devices: ['0', '0:1'] }, []],
])('--gpus %s', (value, gpu, rest) => expect(parseGpusFlag(value)).toEqual({ gpu, rest }));

test.each(['', 'two', '1,2', 'constructor=1'])('--gpus %j is refused', (value) =>
  expect(() => parseGpusFlag(value)).toThrow('--gpus:'),
);
