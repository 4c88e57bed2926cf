import { expect, test } from 'vitest';
import { parseDriverVersion } from '../../src/host/gpu/nvidia-smi.js';
import { checkRequirements } from '../../src/model/gpus/image-requirement.js';

const OLDER_DRIVERS_TOO = 'cuda>=12.8 brand=tesla,driver>=535,driver<536 brand=tesla,driver>=550,driver<551';

test.each([
  ['cuda>=12.8', '12.4', '550.54', 'cuda>=12.8'],
  ['cuda>=12.10', '12.9', '575.51', 'cuda>=12.10'],
  ['cuda>=12.8.0', '12.8', '570.86', undefined],
  [OLDER_DRIVERS_TOO, '12.3', '545.29.06', 'cuda>=12.8'],
  [OLDER_DRIVERS_TOO, '12.4', '550.54.15', undefined],
  [OLDER_DRIVERS_TOO, '12.3', null, undefined],
  ['cuda>=12.0,driver>=570', '12.4', '550.54', 'driver>=570'],
  ['cuda>=12.8', null, null, undefined],
  ['', '12.4', '550.54', undefined],
  ['cuda>=new ,', '12.4', '550.54', undefined],
])('"%s" with CUDA %s and driver %s is unmet in %s', (NVIDIA_REQUIRE_CUDA, cuda, driver, condition) => {
  const failure = checkRequirements({ NVIDIA_REQUIRE_CUDA, OTHER: 'cuda>=99' }, { cuda, driver });
  expect(failure && /condition: (.*)\)$/.exec(failure.message)[1]).toBe(condition);
});

test.each([
  ['| NVIDIA-SMI 590.48.01              Driver Version: 590.48.01      CUDA Version: 13.1     |', '590.48.01'],
  ['| NVIDIA-SMI 610.57.04              KMD Version: 610.57.04     CUDA UMD Version: 13.3     |', '610.57.04'],
  ['Failed to initialize NVML', null],
])('the driver version in "%s" is %s', (banner, version) => expect(parseDriverVersion(banner)).toBe(version));
