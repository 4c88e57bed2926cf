import { totalmem } from 'node:os';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { devicesUsedBy } from '../../src/host/docker/inventory.js';
import { parseDetails } from '../../src/host/gpu/card-details.js';
import { parseDevices, parseQuery } from '../../src/host/gpu/nvidia-smi.js';
import { deviceSchema, devicesNamed, gpuAskOf, pickDevices, whyNotTogether } from '../../src/model/gpus/devices.js';
import { parseGpusFlag } from '../../src/model/gpus/gpu-flag.js';
import { GIB, MIB } from '../../src/model/units.js';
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
    unified: true,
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

test.each([
  ['| NVIDIA-SMI 550.54    Driver Version: 550.54    CUDA Version: 12.4 |', '12.4'],
  ['| NVIDIA-SMI 610.10    KMD Version: 610.10    CUDA UMD Version: 13.3 |', '13.3'],
])('the banner %s gives CUDA %s', (banner, cuda) =>
  expect(parseDevices(list, parseQuery(query), banner)[0].cuda).toBe(cuda),
);

test("a card with unified memory has the machine's, and one that gives an error has none", () => {
  const memoryOf = (cell) =>
    parseDevices('GPU 0: NVIDIA GB10 (UUID: GPU-a)', parseQuery(`GPU-a, ${cell}, [N/A], 0 %, 12.1`), '')[0].memory;
  expect([memoryOf('[N/A]'), memoryOf('[Unknown Error]')]).toEqual([totalmem(), null]);
});

describe('with the details of nvidia-smi -q', () => {
  const output = nvidiaSmiOutput([
    {
      id: 'a',
      model: 'NVIDIA H200',
      mib: 143_771,
      minor: 2,
      slices: ['1c.3g.71gb', '2c.3g.71gb', '1g.18gb', '1g.18gb'],
      instances: [
        [2, 0, 71_424],
        [2, 1, 71_424],
        [9, 0, 16_384],
        [10, 0, 16_384],
      ],
    },
    { id: 'b', model: 'NVIDIA H200', mib: 143_771, minor: 0 },
    { id: 'c', model: 'NVIDIA H200', mib: 143_771, minor: 1 },
  ]);
  const under = (cuda, details = output.details) =>
    parseDevices(output.list, parseQuery(output.query), `CUDA Version: ${cuda}`, parseDetails(details));
  const labelsOf = (found) => found?.map(({ label }) => label).join(' ');

  test('a slice has its true memory, and compute instances divide theirs', () => {
    expect(under('13.1').map(({ memory }) => memory / MIB)).toEqual([23_752, 47_671, 16_384, 16_384, 143_771, 143_771]);
    expect(under('13.1')[1]).toMatchObject({ minor: 2, instance: 2, compute_instance: 1 });
  });

  test.each([
    ['13.1', { device_count: 2 }, '1 2'],
    ['13.1', { device_count: 2, vram: GIB }, '1 2'],
    ['13.1', { device_count: 3 }, undefined],
    ['13.1', { device_count: 2, profile: '1g.18gb' }, '0:2 0:3'],
    ['12.7', { device_count: 2, profile: '1g.18gb' }, undefined],
    ['12.8', { device_count: 3, only: 'slices' }, '0:2 0:3 0:0'],
    ['12.8', { device_count: 4, only: 'slices' }, undefined],
    ['12.4', { device_count: 2, devices: ['0:0', '0:1'] }, '0:0 0:1'],
    ['12.4', { device_count: 1, vram: 17 * GIB }, '0:0'],
  ])('under CUDA %s, %j gets %s', (cuda, ask, labels) => expect(labelsOf(pickDevices(ask, under(cuda)))).toBe(labels));

  test('slices of a runner that reports no instances are kept apart by their profiles', () => {
    expect(pickDevices({ device_count: 4, only: 'slices' }, under('13.1', ''))).toBeUndefined();
    expect(pickDevices({ device_count: 3, only: 'slices' }, under('13.1', ''))).toHaveLength(3);
  });

  test('a refusal names the rule on slices only where that is the obstacle', () => {
    expect(whyNotTogether({ device_count: 3 }, under('13.1'))).toContain('whole cards');
    expect(whyNotTogether({ device_count: 2, profile: '1g.18gb' }, under('12.4'))).toContain('driver 570');
    expect(whyNotTogether({ device_count: 7 }, under('13.1'))).toBeUndefined();
    expect(whyNotTogether({ device_count: 2, most: 1000 }, under('13.1'))).toBeUndefined();
  });

  test.each([
    [[], '/dev/nvidia0', '1'],
    [[], '/dev/nvidia2', '0:0 0:1 0:2 0:3'],
    [['MIG-a2'], '/dev/nvidia2', '0:2'],
    [['MIG-a2'], '/dev/nvidia1', '0:2 2'],
    [[], '/dev/nvidiactl', ''],
  ])('a container with the devices %j and the node %s uses %j', (DeviceIDs, PathOnHost, labels) => {
    const HostConfig = { DeviceRequests: [{ Driver: 'nvidia', Count: 0, DeviceIDs }], Devices: [{ PathOnHost }] };
    expect(labelsOf(devicesUsedBy({ HostConfig, Config: {} }, under('13.1')))).toBe(labels);
  });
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
