import { existsSync, statSync } from 'node:fs';
import type { Client } from '../client/client.js';
import { NotFoundError } from '../client/errors.js';
import { EMPTY_COLLECTION } from '../model/manifest.js';
import type { Mount } from '../model/mounts.js';
import { baseName, normalPath } from '../model/paths.js';
import { invalid } from '../model/refusal.js';
import type { RequestInput } from '../model/request.js';
import { withProgress } from './progress.js';

export interface RunFlags {
  env?: string[];
  workdir?: string;
  entrypoint?: string;
  in?: string[];
  out?: string[];
  cpus?: string;
  memory?: string;
  shmSize?: string;
  pidsLimit?: string;
  network?: boolean;
  name?: string;
  priority?: string;
  attempts?: string;
  retryOn?: string;
  timeout?: string;
  reuse: boolean;
  onlyReuse?: boolean;
}

/** The flag behind each field, for messages. Values go to the server as typed, and are checked there. */
const FLAG_OF_FIELD: Record<string, string> = {
  'runtime_constraints.vcpus': '--cpus',
  'runtime_constraints.ram': '--memory',
  'runtime_constraints.shm_size': '--shm-size',
  'runtime_constraints.pids': '--pids-limit',
  'scheduling_parameters.max_run_time': '--timeout',
  container_count_max: '--attempts',
  retry_exit_codes: '--retry-on',
  priority: '--priority',
  environment: '--env',
  cwd: '--workdir',
  name: '--name',
  output_path: '--out',
};

export function namingTheFlag(message: string): string {
  const [, field = ''] = /^([\w.]+)[[:]/.exec(message) ?? [];
  return FLAG_OF_FIELD[field] ? `${FLAG_OF_FIELD[field]}: ${message}` : message;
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

/** Turns the command line into a request. Local inputs are stored, but only once all else has been found right. */
export async function requestOf(
  client: Client,
  image: string,
  command: string[],
  flags: RunFlags,
): Promise<RequestInput> {
  if (flags.onlyReuse && !flags.reuse) throw invalid('--only-reuse and --no-reuse contradict each other');
  const output = outputOf(flags);
  const mounts: Record<string, Mount> = output ? { [output.path]: { kind: 'tmp' } } : {};
  const uploads: { local: string; mount: Extract<Mount, { kind: 'collection' }> }[] = [];
  for (const spec of flags.in ?? []) {
    const { local, path } = inputOf(spec);
    if (mounts[path]?.kind === 'collection') throw invalid(`--in: ${path} is mounted twice`);
    const isLocal = existsSync(local);
    const content = isLocal ? { portable_data_hash: EMPTY_COLLECTION } : await collectionOf(client, local);
    // An input at the output's own path is the output's starting point.
    const mount = { kind: 'collection', ...content, ...(path === output?.path && { writable: true }) } as const;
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
      vcpus: flags.cpus,
      ram: flags.memory,
      shm_size: flags.shmSize,
      pids: flags.pidsLimit,
      // Said outright, so that a run without a network is never answered by one that had it.
      internet: flags.network ?? false,
    },
    scheduling_parameters: { max_run_time: flags.timeout },
    name: flags.name,
    priority: flags.priority,
    container_count_max: flags.attempts,
    retry_exit_codes: flags.retryOn?.split(','),
    use_existing: flags.reuse,
    only_existing: flags.onlyReuse,
  };
  if (uploads.length > 0) await client.check(request);
  for (const { local, mount } of uploads) {
    const { portable_data_hash } = await withProgress(local, (options) => client.put(local, options));
    Object.assign(mount, { portable_data_hash }, statSync(local).isFile() && { path: `/${baseName(local)}` });
  }
  return request;
}

function inputOf(spec: string): { local: string; path: string } {
  // Inputs are always read-only, so Docker's suffix for that says nothing new.
  const { local, path } = split(spec.replace(/:ro$/, ''));
  if (!local || !path.startsWith('/')) throw invalid(`--in: expected SRC:/path, with an absolute path, got "${spec}"`);
  return { local, path: normalPath(path) };
}

/** At the last `:/`, since a local name may hold a colon. */
function split(spec: string): { local: string; path: string } {
  const at = spec.lastIndexOf(':/');
  return { local: spec.slice(0, Math.max(at, 0)), path: spec.slice(at + 1) };
}

async function collectionOf(client: Client, id: string): Promise<{ portable_data_hash: string; path: string }> {
  if (/^[./~]/.test(id)) throw invalid(`--in: ${id} does not exist`);
  const { portable_data_hash, path } = await client.locate(id).catch((error) => {
    throw error instanceof NotFoundError
      ? invalid(`--in: ${id} is no local file or folder, and ${error.message}`)
      : error;
  });
  return { portable_data_hash, path };
}

/** As with `docker run`, a name alone passes the caller's value on, if there is one. */
function variableOf(spec: string): [string, string][] {
  const at = spec.indexOf('=');
  const value = at === -1 ? process.env[spec] : spec.slice(at + 1);
  return value === undefined ? [] : [[at === -1 ? spec : spec.slice(0, at), value]];
}
