import type { Mount } from '../model/requests/mounts.js';
import type { NewRequest, RequestInput } from '../model/requests/request.js';
import { argumentsOf, commandText } from './command-text.js';

// Between a request and the text of the form. Values go to the server as typed, and are checked there.

export interface Input {
  kind: 'collection' | 'output';
  source: string;
  /** The file or folder of the source, if not all of it is mounted. */
  part: string;
  target: string;
  /** The original's mount, for the settings that a row does not show. */
  original?: InputMount;
}
type InputMount = Extract<Mount, { kind: Input['kind'] }>;

export const EMPTY_FORM = {
  name: '',
  image: '',
  command: '',
  environment: '',
  cores: '',
  memory: '',
  gpus: '',
  gpuModel: '',
  timeLimit: '',
  inputs: [] as Input[],
  output: '',
  /** The original's output path, if that lay in another mount and so needs none of its own. */
  mountedOutput: '',
  network: false,
  reuse: true,
  /** JSON of all that the fields above do not hold. */
  other: '',
};
export type JobForm = typeof EMPTY_FORM;

/** The form's field for each of the API's. An error starts with the name of the API's field. */
const FIELD_OF: Record<string, keyof JobForm> = {
  name: 'name',
  container_image: 'image',
  command: 'command',
  environment: 'environment',
  'runtime_constraints.vcpus': 'cores',
  'runtime_constraints.ram': 'memory',
  'runtime_constraints.gpu.model': 'gpuModel',
  'runtime_constraints.gpu': 'gpus',
  'scheduling_parameters.max_run_time': 'timeLimit',
  mounts: 'inputs',
  output_path: 'output',
  'Other settings': 'other',
};

export function fieldOf(error: string): keyof JobForm | undefined {
  const [, path = ''] = /^([\w. ]+)[:[]/.exec(error) ?? [];
  return Object.entries(FIELD_OF).find(([name]) => path === name || path.startsWith(`${name}.`))?.[1];
}

/** In the largest unit that loses nothing. */
function inUnits(amount: number, units: Record<string, number>): string {
  const [unit = '', size = 1] = Object.entries(units).find(([, size]) => amount > 0 && amount % size === 0) ?? [];
  return `${amount / size}${unit}`;
}

const sourceOf = (mount: InputMount) =>
  mount.kind === 'output' ? mount.request : (mount.portable_data_hash ?? mount.uuid ?? '');

const isEmpty = (value: unknown) =>
  value === undefined || (value !== null && typeof value === 'object' && JSON.stringify(value) === '{}');
const withoutEmpty = (fields: object) =>
  Object.fromEntries(Object.entries(fields).filter(([, value]) => !isEmpty(value)));

/** Whatever a field cannot hold exactly, such as a range of cores or a variable of several lines, stays in `other`. */
export function formOf(request: NewRequest): JobForm {
  const { name, container_image, command, environment = {}, mounts = {}, output_path, use_existing, ...rest } = request;
  const {
    vcpus,
    ram,
    internet,
    gpu: { device_count, model, ...gpu } = {},
    ...constraints
  } = rest.runtime_constraints ?? {};
  const { max_run_time, ...scheduling } = rest.scheduling_parameters ?? {};

  const variables = Object.entries(environment);
  const fitsLine = ([variable, value]: [string, string]) => !/[\r\n]/.test(variable + value) && !/^\s/.test(variable);
  const hasOwnMount = JSON.stringify(mounts[output_path ?? '']) === '{"kind":"tmp"}';
  const [inputs, otherMounts]: [Input[], Record<string, Mount>] = [[], {}];
  for (const [target, mount] of Object.entries(mounts)) {
    if ((mount.kind === 'collection' || mount.kind === 'output') && sourceOf(mount))
      inputs.push({ kind: mount.kind, source: sourceOf(mount), part: mount.path ?? '', target, original: mount });
    else if (!(hasOwnMount && target === output_path)) otherMounts[target] = mount;
  }

  const other = withoutEmpty({
    ...rest,
    command: command?.length === 0 ? command : undefined,
    environment: Object.fromEntries(variables.filter((variable) => !fitsLine(variable))),
    mounts: otherMounts,
    runtime_constraints: withoutEmpty({
      ...constraints,
      gpu,
      vcpus: Array.isArray(vcpus) ? vcpus : undefined,
      ram: Array.isArray(ram) ? ram : undefined,
    }),
    scheduling_parameters: scheduling,
  });
  return {
    name: name ?? '',
    image: container_image,
    command: commandText(command ?? []),
    environment: variables
      .filter(fitsLine)
      .map((variable) => variable.join('='))
      .join('\n'),
    cores: typeof vcpus === 'number' ? String(vcpus) : '',
    memory: typeof ram === 'number' ? inUnits(ram, { g: 2 ** 30, m: 2 ** 20 }) : '',
    gpus: device_count ? String(device_count) : '',
    gpuModel: model ?? '',
    timeLimit: max_run_time === undefined ? '' : inUnits(max_run_time, { h: 3600, m: 60, s: 1 }),
    inputs,
    output: output_path ?? '',
    mountedOutput: hasOwnMount ? '' : (output_path ?? ''),
    network: Boolean(internet || constraints.API || constraints.overlay),
    reuse: use_existing ?? true,
    other: isEmpty(other) ? '' : JSON.stringify(other, null, 2),
  };
}

/** `findCollection` gives the uuid for a name. The API itself takes a job's name. */
export async function requestOf(form: JobForm, findCollection: (id: string) => Promise<string>): Promise<RequestInput> {
  const other = otherOf(form.other);
  const given = (fields: Record<string, string>) =>
    Object.fromEntries(Object.entries(fields).flatMap(([name, value]) => (value.trim() ? [[name, value.trim()]] : [])));

  const mounts = { ...other.mounts };
  for (const input of form.inputs.filter(({ source, part, target }) => source || part || target)) {
    const target = input.target.trim();
    if (!target || !input.source.trim())
      throw new Error('mounts: each input needs a source and a path in the container');
    if (Object.hasOwn(mounts, target)) throw new Error(`mounts: ${target} is mounted twice`);
    mounts[target] = await mountOf(input, findCollection);
  }
  const output = form.output.trim();
  if (output.startsWith('/') && output !== form.mountedOutput) mounts[output] ??= { kind: 'tmp' };

  const gpu = { ...other.runtime_constraints?.gpu, ...given({ device_count: form.gpus, model: form.gpuModel }) };
  return {
    ...other,
    ...given({ name: form.name, output_path: output }),
    ...(form.command.trim() && { command: argumentsOf(form.command) }),
    state: 'Committed',
    container_image: form.image.trim(),
    environment: { ...other.environment, ...variablesOf(form.environment) },
    mounts,
    runtime_constraints: {
      ...other.runtime_constraints,
      ...given({ vcpus: form.cores, ram: form.memory }),
      // Always set, as by `berth run`, so that a job never reuses the result of one that had a GPU or a network.
      gpu: isEmpty(gpu) ? { device_count: 0 } : gpu,
      internet: form.network,
    },
    scheduling_parameters: { ...other.scheduling_parameters, ...given({ max_run_time: form.timeLimit }) },
    use_existing: form.reuse,
  };
}

function otherOf(json: string): Partial<RequestInput> {
  let fields: unknown;
  try {
    fields = JSON.parse(json.trim() || '{}');
  } catch (error) {
    throw new Error(`Other settings: this is not JSON: ${(error as Error).message}`);
  }
  if (typeof fields === 'object' && fields !== null && !Array.isArray(fields)) return fields;
  throw new Error('Other settings: expected an object, such as {"priority": 600}');
}

function variablesOf(text: string): Record<string, string> {
  const variables = text.split('\n').flatMap((line, at) => {
    if (!line.trim()) return [];
    const [, name, value] = /^\s*([^=]+)=(.*)$/s.exec(line) ?? [];
    if (name === undefined) throw new Error(`environment: line ${at + 1} is not of the form NAME=value`);
    return [[name, value]];
  });
  return Object.fromEntries(variables);
}

async function mountOf(input: Input, findCollection: (id: string) => Promise<string>): Promise<InputMount> {
  const { kind, original } = input;
  const [source, path] = [input.source.trim(), input.part || undefined];
  if (original?.kind === kind && sourceOf(original) === source) return { ...original, path };

  const { writable, exact_modes, exclude_from_output } = original ?? {};
  const settings = { path, writable, exact_modes, exclude_from_output };
  if (kind === 'output') return { kind, request: source, ...settings };
  if (/^[0-9a-f]{32}\+\d+$/.test(source)) return { kind, portable_data_hash: source, ...settings };
  const uuid = await findCollection(source).catch((error) => {
    throw new Error(`mounts: ${error.message}`);
  });
  return { kind, uuid, ...settings };
}
