import { resolve } from 'node:path';
import { z } from 'zod';
import { imageName } from '../images/image.js';
import { Subnet } from '../network/subnet.js';
import { climbs, normalPath } from '../paths.js';
import { messageOf } from '../refusal.js';
import { MIN_RAM } from '../requests/constraints.js';
import type { HostRoot } from '../runners/host-roots.js';
import { GIB, MIB } from '../units.js';
import { flag, numeric, plainName, seconds, size } from '../validation.js';
import { DEFAULT_PORT } from './default-port.js';
import type { Policy } from './policy.js';

const port = numeric.pipe(z.int().min(0).max(65_535));
/** Made absolute here, since the processes run in another folder. */
const path = z.string().transform((value) => resolve(value));
const positive = numeric.pipe(z.number().min(0.01));

/** In an environment variable, a list's items are separated by commas. */
const list = <Item extends z.ZodType>(item: Item) =>
  z.preprocess(
    (value) => (typeof value === 'string' ? value.split(',').map((part) => part.trim()) : value),
    z.array(item),
  );

const bind = z
  .string()
  .regex(/^\/[^:]*:(\/[\w.-]+)+(:ro|:rw)?$/, 'expected /on/the/host:/in/the/container, and :ro for a read-only one')
  .transform((value) => {
    const [source = '', target = '', mode] = value.split(':');
    return { source, target, readOnly: mode === 'ro' };
  });

const hostRoot = z
  .string()
  .regex(/^(\/([^/:{}]|\{user\})+)+\/?(:ro|:rw)?$/, 'expected a folder such as /data, /data:ro or /home/{user}')
  .refine((value) => !climbs(value.replace(/:r[ow]$/, '')), 'must not contain ".."')
  .transform(
    (value): HostRoot => ({ path: normalPath(value.replace(/:r[ow]$/, '')), readOnly: value.endsWith(':ro') }),
  );

const hostAndPort = z.coerce.string().transform((value, context) => {
  const [, host = '127.0.0.1', digits] = /^(?:\[?(.+?)\]?:)?(\d{1,5})$/.exec(value) ?? [];
  if (!digits || Number(digits) > 65_535)
    context.addIssue({ code: 'custom', message: `expected HOST:PORT, got "${value}"` });
  return { host, port: Number(digits) };
});

/** A URL whose password has a character that ends the host's part, so that the user's name would be read as the host. */
const CUT_PASSWORD = /^\w+:\/\/[^/?#]*:[^/?#]*[/?#].*@[^/]*\//;

const smtpUrl = z
  .string()
  .refine(
    (url) => /^smtps?:\/\/[^/?#\s]+\/?$/.test(url) && URL.canParse(url),
    'expected smtp://HOST:PORT or smtps://HOST:PORT, with any USER:PASSWORD@ percent-encoded',
  );

const webhookHost = z
  .string()
  .toLowerCase()
  .regex(/^([\w.-]+|\[[\da-f:]+\])(:\d{1,5})?$/, 'expected HOST or HOST:PORT, such as hooks.slack.com, with no * or /');

const MAX_APP_PORTS = 1000;

const appPorts = z.coerce.string().transform((value, context) => {
  if (value === 'off') return value;
  const [, first = 0, last = 0] = /^(\d+)-(\d+)$/.exec(value)?.map(Number) ?? [];
  if (first < 1 || first > last || last > 65_535 || last - first >= MAX_APP_PORTS) {
    const message = `expected a range of at most ${MAX_APP_PORTS} ports, such as 7800-7999, or off; got "${value}"`;
    context.addIssue({ code: 'custom', message });
  }
  return { first, last };
});

const appUrl = z
  .string()
  .toLowerCase()
  .refine(
    (url) => /^https?:\/\/([a-z\d-]+\.)*[a-z][a-z\d-]*(:\d+)?\/?$/.test(url) && URL.canParse(url),
    'expected a URL with a domain and no * or path, such as https://apps.example.org:7780',
  );

export const settingsSchema = z.strictObject({
  listen: hostAndPort.default({ host: '127.0.0.1', port: DEFAULT_PORT }),
  log_level: z.enum(['debug', 'info', 'warn', 'error']).default('info'),

  public_url: z.url({ protocol: /^https?$/ }).optional(),
  app_url: appUrl.optional(),
  app_ports: appPorts.default({ first: 7800, last: 7999 }),
  database_url: z
    .string()
    .regex(/^postgres(ql)?:\/\//, 'expected postgres://USER:PASSWORD@HOST/DATABASE')
    .refine(
      (url) => !CUT_PASSWORD.test(url.replace(/[?&]\w+=[^&]*/g, '')),
      'its password has a /, ? or #. Percent-encode the password, or give it in PGPASSWORD instead',
    )
    .optional(),
  storage_dir: path.optional(),
  control_reserve: size.default(256 * MIB),
  image_folder: path.optional(),
  policy: path.optional(),

  overlay: z
    .string()
    .superRefine((value, context) => {
      try {
        if (value !== 'off') new Subnet(value);
      } catch (error) {
        context.addIssue({ code: 'custom', message: messageOf(error) });
      }
    })
    .optional(),
  overlay_port: port.pipe(z.number().min(1)).default(4789),
  overlay_vni_base: numeric.pipe(z.int().min(0).max(16_000_000)).default(100),
  overlay_check_time: seconds.pipe(z.number().min(1)).default(30),

  temporal_ui_url: z.url({ protocol: /^http$/ }).optional(),
  temporal_binary: z.string().optional(),
  temporal_port: port.optional(),
  temporal_ui_port: port.optional(),
  temporal_retention: seconds.pipe(z.number().min(3600)).default(30 * 86_400),

  runner_name: plainName.optional(),
  runner_vcpus: positive.optional(),
  runner_ram: size.pipe(z.number().min(MIN_RAM)).optional(),
  runner_cache_size: size.default(50 * GIB),

  runner_partitions: list(plainName).default([]),
  runner_ssd: flag.optional(),
  runner_min_free: size.default(GIB),
  runner_privileged: flag.default(false),
  runner_infiniband: list(z.string().startsWith('/', 'expected a path such as /dev/infiniband')).default([]),
  gpu_check_time: seconds.pipe(z.number().min(1)).default(30),
  wrapper_socket: path.optional(),
  ownership_file: path.optional(),
  shared_dir: path.optional(),
  local_temp_dir: path.optional(),
  additional_mounts: list(bind).default([]),
  host_roots: list(hostRoot).default([]),
  slurm_image: imageName.optional(),

  default_vcpus: positive.default(1),
  default_ram: size.pipe(z.number().min(MIN_RAM)).default(GIB),
  default_shm_size: size.pipe(z.number().min(1)).default(64 * MIB),
  default_host_folders: flag.default(false),
  default_pids: numeric.pipe(z.int().min(1)).default(4096),

  stop_grace: seconds.default(10),
  hold_time: seconds.default(7 * 86_400),
  retry_backoff: seconds.default(2),
  log_limit: size.default(256 * MIB),
  rate_limit: numeric.pipe(z.int().min(1)).default(2000),
  lost_runner_time: seconds.pipe(z.number().min(1)).default(180),
  set_aside_time: seconds.default(300),
  trash_time: seconds.default(14 * 86_400),
  image_keep_time: seconds.default(30 * 86_400),
  git_hosts: list(z.string()).default([]),

  smtp_url: smtpUrl.optional(),
  smtp_from: z
    .email({ pattern: z.regexes.html5Email, error: 'expected an address such as berth@example.org' })
    .optional(),
  webhook_hosts: list(webhookHost).default([]),
  notify_retry_time: seconds.default(6 * 3600),

  tls_certificate: path.optional(),
  tls_key: path.optional(),
});

export type Settings = z.output<typeof settingsSchema>;
export const SETTING_NAMES = Object.keys(settingsSchema.shape);

export function policyOf(settings: Settings): Policy {
  return {
    defaults: {
      vcpus: settings.default_vcpus,
      ram: settings.default_ram,
      shm_size: settings.default_shm_size,
      pids: settings.default_pids,
      host_folders: settings.default_host_folders,
    },
    stopGraceMs: Math.round(settings.stop_grace * 1000),
    holdMs: Math.round(settings.hold_time * 1000),
    retryBackoffMs: Math.round(settings.retry_backoff * 1000),
    callsPerSecond: settings.rate_limit,
    logLimit: settings.log_limit,
    diskReserve: settings.control_reserve,
    lostRunnerMs: Math.round(settings.lost_runner_time * 1000),
    setAsideMs: Math.round(settings.set_aside_time * 1000),
    networkCheckMs: Math.round(settings.overlay_check_time * 1000),
    trashMs: Math.round(settings.trash_time * 1000),
    imageKeepMs: Math.round(settings.image_keep_time * 1000),
    slurmImage: settings.slurm_image,
    gitHosts: settings.git_hosts,
    webhookHosts: settings.webhook_hosts,
    sendsMail: settings.smtp_url !== undefined,
    notifyRetryMs: Math.round(settings.notify_retry_time * 1000),
  };
}
