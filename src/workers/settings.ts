import { existsSync } from 'node:fs';
import { availableParallelism, totalmem } from 'node:os';
import { z } from 'zod';
import { readDocuments } from '../client/documents.js';
import { DEFAULT_PORT, type Home } from '../client/home.js';
import { plainName } from '../model/assignment.js';
import { MIN_RAM } from '../model/constraints.js';
import type { Policy } from '../model/policy.js';
import { invalid, messageOf } from '../model/refusal.js';
import { GIB, MIB } from '../model/units.js';
import { numeric, seconds, size, validate } from '../model/validation.js';

const port = numeric.pipe(z.int().min(0).max(65_535));
const positive = numeric.pipe(z.number().min(0.01));

const hostAndPort = z.coerce.string().transform((value, context) => {
  const [, host = '127.0.0.1', digits] = /^(?:\[?(.+?)\]?:)?(\d{1,5})$/.exec(value) ?? [];
  if (!digits || Number(digits) > 65_535)
    context.addIssue({ code: 'custom', message: `expected HOST:PORT, got "${value}"` });
  return { host, port: Number(digits) };
});

const settingsSchema = z.strictObject({
  listen: hostAndPort.default({ host: '127.0.0.1', port: DEFAULT_PORT }),
  log_level: z.enum(['debug', 'info', 'warn', 'error']).default('info'),

  temporal_binary: z.string().optional(),
  temporal_port: port.optional(),
  temporal_ui_port: port.optional(),
  temporal_retention: seconds.pipe(z.number().min(3600)).default(30 * 86_400),

  runner_name: plainName.optional(),
  runner_vcpus: positive.default(availableParallelism()),
  runner_ram: size.pipe(z.number().min(MIN_RAM)).default(totalmem()),
  runner_cache_size: size.default(50 * GIB),

  default_vcpus: positive.default(1),
  default_ram: size.pipe(z.number().min(MIN_RAM)).default(GIB),
  default_shm_size: size.pipe(z.number().min(1)).default(64 * MIB),
  default_pids: numeric.pipe(z.int().min(1)).default(4096),

  stop_grace: seconds.default(10),
  hold_time: seconds.default(7 * 86_400),
  retry_backoff: seconds.default(2),
  log_limit: size.default(256 * MIB),
});

export type Settings = z.output<typeof settingsSchema>;
export const SETTING_NAMES = Object.keys(settingsSchema.shape);

/** A flag wins over a `BERTH_*` variable, and that over the file: `config.yaml` in the home, unless one is named. */
export function loadSettings(home: Home, file: string | undefined, flags: Record<string, unknown> = {}): Settings {
  const path = file ?? home.path('config.yaml');
  const [written] = file || existsSync(path) ? readDocuments(path) : [];
  const layers: [source: string, values: unknown][] = [[path, written?.value ?? {}]];
  for (const name of SETTING_NAMES) {
    const variable = `BERTH_${name.toUpperCase()}`;
    if (process.env[variable]) layers.push([variable, { [name]: process.env[variable] }]);
    if (flags[name] !== undefined) layers.push([`--${name.replaceAll('_', '-')}`, { [name]: flags[name] }]);
  }
  // Each source is checked alone, so that an error can say where to look.
  for (const [source, values] of layers) {
    try {
      validate(settingsSchema, values);
    } catch (error) {
      throw invalid(`${source}: ${messageOf(error)}`);
    }
  }
  return validate(settingsSchema, Object.assign({}, ...layers.map(([, values]) => values)));
}

export function policyOf(settings: Settings): Policy {
  return {
    defaults: {
      vcpus: settings.default_vcpus,
      ram: settings.default_ram,
      shm_size: settings.default_shm_size,
      pids: settings.default_pids,
    },
    stopGraceMs: Math.round(settings.stop_grace * 1000),
    holdMs: Math.round(settings.hold_time * 1000),
    retryBackoffMs: Math.round(settings.retry_backoff * 1000),
    logLimit: settings.log_limit,
  };
}
