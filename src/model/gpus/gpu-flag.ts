import { invalid } from '../refusal.js';

const FIELDS: Record<string, string> = { count: 'device_count', model: 'model', memory: 'vram', profile: 'profile' };
const DOCKERS_OWN = ['capabilities', 'driver', 'options'];

/**
 * Reads `--gpus`: a count, a MIG profile, or Docker's comma-separated form with `model`, `memory` and `profile`
 * added. `all` is one device, since the machine is shared. `rest` holds the fields that only Docker has a use for.
 */
export function parseGpusFlag(value: string): { gpu: Record<string, string | string[]>; rest: string[] } {
  const gpu: Record<string, string | string[]> = {};
  const rest: string[] = [];
  const fields = value.match(/"[^"]*"|[^,]+/g) ?? [];
  let devices: string[] | undefined;
  for (const field of fields) {
    const [, key = '', given = ''] = /^(?:(\w+)=)?(.*)$/s.exec(field.replace(/^"(.*)"$/s, '$1')) ?? [];
    if (key === 'device') devices = given.split(',');
    else if (DOCKERS_OWN.includes(key)) rest.push(field);
    // The shell has removed the quotes around "device=0,1", so a field without a key is another device.
    else if (!key && devices) devices.push(given);
    else {
      const name = key
        ? Object.hasOwn(FIELDS, key)
          ? FIELDS[key]
          : undefined
        : /^(all|-?\d+)$/.test(given)
          ? 'device_count'
          : /^\d+[cg]\./.test(given) && 'profile';
      if (!name || name in gpu)
        throw invalid(
          `--gpus: expected a count, a MIG profile, or one each of count=, model=, memory=, profile= and device=; got ${JSON.stringify(value)}`,
        );
      gpu[name] = name === 'device_count' && ['all', '-1'].includes(given) ? '1' : given;
    }
  }
  if (fields.length === 0) throw invalid('--gpus: needs a value');
  return { gpu: devices ? { ...gpu, devices } : { device_count: '1', ...gpu }, rest };
}
