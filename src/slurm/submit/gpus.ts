import { SlurmError } from '../command.js';
import type { Options } from '../options.js';
import { unsupported } from './job-options.js';

export interface GpuOptions {
  total?: number | undefined;
  perNode?: number | undefined;
  perTask?: number | undefined;
  /** A model or a MIG profile. */
  type?: string | undefined;
}

export function gpuOptionsOf(options: Options): GpuOptions {
  const types = new Set<string>();
  function countIn(spec: string | undefined): number | undefined {
    if (spec === undefined) return undefined;
    const [whole, type, count = '1'] = /^(?:(?!\d+$)([\w.+-]+):?)?(\d{1,4})?$/.exec(spec) ?? [];
    if (whole === undefined) throw new SlurmError('Invalid generic resource (gres) specification');
    if (type) types.add(type);
    return Number(count);
  }
  const gres = (options.gres ?? '').split(',').filter((one) => one !== '' && one.toLowerCase() !== 'none');
  const other = gres.find((one) => !/^(gres[:/])?gpu(:|$)/.test(one));
  if (other || gres.length > 1) throw unsupported(`--gres=${other ?? options.gres}`, 'it takes gpu[:TYPE][:COUNT]');
  const counts = {
    total: countIn(options.gpus),
    perNode: countIn(options['gpus-per-node'] ?? gres[0]?.replace(/^(gres[:/])?gpu:?/, '')),
    perTask: countIn(options['gpus-per-task']),
  };
  if (types.size > 1) throw unsupported('A job with GPUs of several types');
  return { ...counts, type: [...types][0] };
}
