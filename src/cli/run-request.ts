import { isUtf8 } from 'node:buffer';
import { existsSync, readFileSync, statSync } from 'node:fs';
import { posix } from 'node:path';
import { InvalidInputError } from '../client/errors.js';
import type { Client } from '../client/sdk/client.js';
import { invalid } from '../model/refusal.js';
import type { RequestInput } from '../model/requests/request.js';
import { readEnvFile } from './env-file.js';
import type { InputFlags } from './input-flags.js';
import { inputsOf } from './input-flags.js';
import { sourceAndPath } from './mount-spec.js';
import { type NotifyFlags, notifyOf } from './notify-flag.js';
import type { OutputFlags } from './output-flags.js';
import { outputOf } from './output-flags.js';
import type { ResourceFlags } from './resource-flags.js';
import { constraintsOf, labelsOf, schedulingOf } from './resource-flags.js';
import { mountStdin, requirePipedStdin } from './stdin.js';
import { addTmpfs, type TmpfsFlags } from './tmpfs-flags.js';
import { addVolumes } from './volume-flag.js';

export interface RunFlags extends ResourceFlags, InputFlags, OutputFlags, TmpfsFlags, NotifyFlags {
  interactive?: boolean;
  tty?: boolean;
  envFile?: string[];
  checkpoint?: string;
  metrics?: string;
  env?: string[];
  workdir?: string;
  entrypoint?: string;
  network?: boolean;
  overlay?: boolean;
  ipToken?: string;
  name?: string;
  priority?: string;
  attempts?: string;
  retryOn?: string;
  after?: string[];
  notBefore?: string;
  secret?: string[];
  glob?: string[];
  api?: boolean;
  hostFolders?: boolean;
  volume?: string[];
  user?: string;
  reuse: boolean;
  onlyReuse?: boolean;
}

/** The flag behind each field, for messages. Values go to the server as typed, and are checked there. */
const FLAG_OF_FIELD: Record<string, string> = {
  'runtime_constraints.vcpus': '--cpus',
  'runtime_constraints.gpu': '--gpus',
  'runtime_constraints.ram': '--memory',
  'runtime_constraints.disk': '--disk',
  'runtime_constraints.shm_size': '--shm-size',
  'runtime_constraints.user': '--user',
  'runtime_constraints.pids': '--pids-limit',
  'runtime_constraints.ulimits': '--ulimit',
  'runtime_constraints.tmpfs_options': '--tmpfs',
  'scheduling_parameters.labels': '--label',
  'scheduling_parameters.max_run_time': '--timeout',
  'scheduling_parameters.checkpoint_every': '--checkpoint-every',
  'scheduling_parameters.requeue': '--requeue',
  'scheduling_parameters.warning_signal': '--signal',
  'scheduling_parameters.stop_signal': '--stop-signal',
  'scheduling_parameters.stop_timeout': '--stop-timeout',
  checkpoint_path: '--checkpoint',
  metrics_path: '--metrics',
  container_count_max: '--attempts',
  retry_exit_codes: '--retry-on',
  priority: '--priority',
  environment: '--env',
  cwd: '--workdir',
  name: '--name',
  output_path: '--out',
  output_glob: '--glob',
  after: '--after',
  ip_reservation_token: '--ip-token',
  'scheduling_parameters.runner': '--runner',
  'scheduling_parameters.numa_node': '--numa-node',
  not_before: '--not-before',
  secret_mounts: '--secret',
  notify: '--notify',
  'notify.to': '--notify',
};

/** If a submit is refused because of a field, prefixes the error with the flag that sets that field. */
export async function withFlagNames<T>(submit: () => Promise<T>): Promise<T> {
  try {
    return await submit();
  } catch (error) {
    if (!(error instanceof InvalidInputError)) throw error;
    const message = error.message.replace(/^requests\[\d+\](\.|: )/, '');
    const [, field = ''] =
      /^(runtime_constraints\.(?:gpu|ulimits)|scheduling_parameters\.(?:warning_signal|labels)|[\w.]+)[.[:]/.exec(
        message,
      ) ?? [];
    throw invalid(FLAG_OF_FIELD[field] ? `${FLAG_OF_FIELD[field]}: ${message}` : message);
  }
}

/**
 * Turns the command line into a request. Local inputs are uploaded only after the rest of the request has been
 * validated. `uploadsFollow` forces that validation even if this request has no local inputs.
 */
export async function requestOf(
  client: Client,
  image: string,
  words: string[],
  flags: RunFlags,
  uploadsFollow = false,
): Promise<RequestInput> {
  if (flags.onlyReuse && !flags.reuse) throw invalid('--only-reuse and --no-reuse contradict each other');
  const command = words[0] === '--' ? words.slice(1) : words;
  const sendsStdin = flags.interactive && !flags.tty;
  if (sendsStdin) requirePipedStdin();
  const variables = [
    ...(flags.tty ? [`TERM=${process.env.TERM ?? 'xterm'}`] : []),
    ...(flags.envFile ?? []).flatMap(readEnvFile),
    ...(flags.env ?? []),
  ];
  const labels = labelsOf(flags);
  const output = outputOf(flags);
  const { mounts, cwd, properties, upload } = await inputsOf(client, flags, output);
  addVolumes(flags.volume ?? [], mounts);
  const request: RequestInput = {
    container_image: image,
    command: command.length > 0 ? command : undefined,
    entrypoint: flags.entrypoint === undefined ? undefined : [flags.entrypoint].filter(Boolean),
    cwd: cwd ?? flags.workdir,
    properties: labels ? { ...properties, labels } : properties,
    environment: Object.fromEntries(variables.flatMap(variableOf)),
    mounts,
    output_path: output?.path,
    runtime_constraints: {
      ...constraintsOf({ gpus: '0', ...flags }),
      // Always set, so that a run without a network never reuses the result of a run that had one.
      internet: Boolean(flags.network || flags.api || flags.overlay || flags.ipToken),
      overlay: flags.overlay,
      API: flags.api,
      host_folders: flags.hostFolders,
      user: flags.user,
      tmpfs_options: addTmpfs(flags, mounts),
      terminal: flags.tty ? { columns: process.stdout.columns ?? 0, rows: process.stdout.rows ?? 0 } : undefined,
    },
    scheduling_parameters: schedulingOf(flags),
    checkpoint_path: flags.checkpoint,
    metrics_path: fromFolder(cwd ?? flags.workdir, flags.metrics),
    secret_mounts: Object.fromEntries((flags.secret ?? []).map(secretOf)),
    output_glob: flags.glob,
    ip_reservation_token: flags.ipToken,
    after: flags.after,
    not_before: flags.notBefore,
    name: flags.name,
    notify: notifyOf(flags),
    priority: flags.priority,
    container_count_max: flags.tty ? 1 : flags.attempts,
    retry_exit_codes: flags.retryOn?.split(','),
    use_existing: flags.reuse && !flags.tty,
    only_existing: flags.onlyReuse,
  };
  if (upload || uploadsFollow || sendsStdin) await client.check(request);
  await upload?.();
  if (sendsStdin) mounts.stdin = await mountStdin(client);
  return request;
}

/** The image's WORKDIR is not known here, so without a folder a relative path stays, and the server refuses it. */
function fromFolder(folder: string | undefined, path: string | undefined): string | undefined {
  return path && folder?.startsWith('/') ? posix.resolve(folder, path) : path;
}

export function secretOf(spec: string): [string, { kind: 'text'; content: string }] {
  const { local, path } = sourceAndPath('--secret', spec);
  if (!existsSync(local) || statSync(local).isDirectory()) throw invalid(`--secret: ${local} is not a file`);
  const bytes = readFileSync(local);
  if (!isUtf8(bytes)) throw invalid(`--secret: ${local} is not UTF-8 text`);
  return [path, { kind: 'text', content: bytes.toString() }];
}

/** As with `docker run`, a name alone passes the caller's value on, if there is one. */
function variableOf(spec: string): [string, string][] {
  const at = spec.indexOf('=');
  const value = at === -1 ? process.env[spec] : spec.slice(at + 1);
  return value === undefined ? [] : [[at === -1 ? spec : spec.slice(0, at), value]];
}
