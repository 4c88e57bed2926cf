import { isUtf8 } from 'node:buffer';
import { existsSync, readFileSync, statSync } from 'node:fs';
import { InvalidInputError, NotFoundError } from '../client/errors.js';
import type { Client } from '../client/sdk/client.js';
import type { InputMount } from '../client/sdk/collections.js';
import { EMPTY_COLLECTION } from '../model/collections/manifest.js';
import { baseName, normalPath } from '../model/paths.js';
import { invalid } from '../model/refusal.js';
import type { Mount } from '../model/requests/mounts.js';
import type { RequestInput } from '../model/requests/request.js';
import { withProgress } from './progress.js';
import type { ResourceFlags } from './resource-flags.js';
import { constraintsOf, schedulingOf } from './resource-flags.js';

export interface RunFlags extends ResourceFlags {
  checkpoint?: string;
  env?: string[];
  workdir?: string;
  entrypoint?: string;
  in?: string[];
  out?: string[];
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
  reuse: boolean;
  onlyReuse?: boolean;
}

/** The flag behind each field, for messages. Values go to the server as typed, and are checked there. */
const FLAG_OF_FIELD: Record<string, string> = {
  'runtime_constraints.vcpus': '--cpus',
  'runtime_constraints.gpu': '--gpus',
  'runtime_constraints.ram': '--memory',
  'runtime_constraints.shm_size': '--shm-size',
  'runtime_constraints.pids': '--pids-limit',
  'scheduling_parameters.max_run_time': '--timeout',
  'scheduling_parameters.checkpoint_every': '--checkpoint-every',
  'scheduling_parameters.requeue': '--requeue',
  'scheduling_parameters.warning_signal': '--signal',
  'scheduling_parameters.stop_signal': '--stop-signal',
  'scheduling_parameters.stop_timeout': '--stop-timeout',
  checkpoint_path: '--checkpoint',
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
};

/** If a submit is refused because of a field, prefixes the error with the flag that sets that field. */
export async function withFlagNames<T>(submit: () => Promise<T>): Promise<T> {
  try {
    return await submit();
  } catch (error) {
    if (!(error instanceof InvalidInputError)) throw error;
    const message = error.message.replace(/^requests\[\d+\](\.|: )/, '');
    const [, field = ''] =
      /^(runtime_constraints\.gpu|scheduling_parameters\.warning_signal|[\w.]+)[.[:]/.exec(message) ?? [];
    throw invalid(FLAG_OF_FIELD[field] ? `${FLAG_OF_FIELD[field]}: ${message}` : message);
  }
}

/** `--out`: the path in the container, and the local place for its files if there is one. */
export function outputOf({ out = [] }: RunFlags): { local: string | undefined; path: string } | undefined {
  const [spec, second] = out;
  if (second !== undefined) throw invalid('--out: a job has one output; put the parts in folders under it');
  if (spec === undefined) return undefined;
  const output = spec.includes(':/') ? split(spec) : { local: undefined, path: spec };
  if (!output.path.startsWith('/')) throw invalid(`--out: expected [DEST:]/path, with an absolute path, got "${spec}"`);
  if (output.local && existsSync(output.local) && !statSync(output.local).isDirectory()) {
    throw invalid(`--out: ${output.local} is a file, and the output needs a folder`);
  }
  return { ...output, path: normalPath(output.path) };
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
  const output = outputOf(flags);
  const mounts: Record<string, Mount> = output ? { [output.path]: { kind: 'tmp' } } : {};
  const uploads: { local: string; mount: InputMount }[] = [];
  for (const spec of flags.in ?? []) {
    const { local, path } = sourceAndPath('--in', spec);
    if (mounts[path] && mounts[path].kind !== 'tmp') throw invalid(`--in: ${path} is mounted twice`);
    const isLocal = existsSync(local);
    const mount: InputMount = isLocal
      ? { kind: 'collection', portable_data_hash: EMPTY_COLLECTION }
      : await storedMount(client, local);
    // An input mounted at the output path gives the output its initial content.
    if (path === output?.path) mount.writable = true;
    mounts[path] = mount;
    if (isLocal) uploads.push({ local, mount });
  }

  const request: RequestInput = {
    container_image: image,
    command: command.length > 0 ? command : undefined,
    entrypoint: flags.entrypoint === undefined ? undefined : [flags.entrypoint].filter(Boolean),
    cwd: flags.workdir,
    environment: Object.fromEntries((flags.env ?? []).flatMap(variableOf)),
    mounts,
    output_path: output?.path,
    runtime_constraints: {
      ...constraintsOf({ gpus: '0', ...flags }),
      // Always set, so that a run without a network never reuses the result of a run that had one.
      internet: Boolean(flags.network || flags.api || flags.overlay || flags.ipToken),
      overlay: flags.overlay,
      API: flags.api,
      host_folders: flags.hostFolders,
    },
    scheduling_parameters: schedulingOf(flags),
    checkpoint_path: flags.checkpoint,
    secret_mounts: Object.fromEntries((flags.secret ?? []).map(secretOf)),
    output_glob: flags.glob,
    ip_reservation_token: flags.ipToken,
    after: flags.after,
    not_before: flags.notBefore,
    name: flags.name,
    priority: flags.priority,
    container_count_max: flags.attempts,
    retry_exit_codes: flags.retryOn?.split(','),
    use_existing: flags.reuse,
    only_existing: flags.onlyReuse,
  };
  if (uploads.length > 0 || uploadsFollow) await client.check(request);
  for (const { local, mount } of uploads) Object.assign(mount, await mountLocal(client, local));
  return request;
}

/** Stores a local file or folder, and returns its mount. */
export async function mountLocal(client: Client, local: string): Promise<InputMount> {
  const { portable_data_hash } = await withProgress(local, (options) => client.put(local, options));
  return { kind: 'collection', portable_data_hash, ...(statSync(local).isFile() && { path: `/${baseName(local)}` }) };
}

export function secretOf(spec: string): [string, { kind: 'text'; content: string }] {
  const { local, path } = sourceAndPath('--secret', spec);
  if (!existsSync(local) || statSync(local).isDirectory()) throw invalid(`--secret: ${local} is not a file`);
  const bytes = readFileSync(local);
  if (!isUtf8(bytes)) throw invalid(`--secret: ${local} is not UTF-8 text`);
  return [path, { kind: 'text', content: bytes.toString() }];
}

function sourceAndPath(flag: string, spec: string): { local: string; path: string } {
  // Inputs are always read-only, so Docker's `:ro` suffix is accepted and ignored.
  const { local, path } = split(spec.replace(/:ro$/, ''));
  if (!local || !path.startsWith('/'))
    throw invalid(`${flag}: expected SRC:/path, with an absolute path, got "${spec}"`);
  return { local, path: normalPath(path) };
}

/** Splits at the last `:/`, since a local name may hold a colon. */
function split(spec: string): { local: string; path: string } {
  const at = spec.lastIndexOf(':/');
  return { local: spec.slice(0, Math.max(at, 0)), path: spec.slice(at + 1) };
}

function storedMount(client: Client, id: string): Promise<InputMount> {
  if (/^[./~]/.test(id)) throw invalid(`--in: ${id} does not exist`);
  return client.mountOf(id).catch((error) => {
    throw error instanceof NotFoundError
      ? invalid(`--in: ${id} is no local file or folder, and ${error.message}`)
      : error;
  });
}

/** As with `docker run`, a name alone passes the caller's value on, if there is one. */
function variableOf(spec: string): [string, string][] {
  const at = spec.indexOf('=');
  const value = at === -1 ? process.env[spec] : spec.slice(at + 1);
  return value === undefined ? [] : [[at === -1 ? spec : spec.slice(0, at), value]];
}
