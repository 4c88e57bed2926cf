// Called by the shim as: SOCKET DOCKER PID VERB ARGS... It prints the new ARGS, quoted for the shell.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { type IncomingMessage, request } from 'node:http';
import { userInfo } from 'node:os';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseGpusFlag } from '../model/gpus/gpu-flag.js';
import { BOOKING_LABEL, NOBODY, ownerOf, typeOf } from '../model/gpus/unmanaged.js';
import type { WrapperAnswer } from '../model/gpus/wrapper-protocol.js';
import { hasCode, messageOf } from '../model/refusal.js';
import { shellWord } from '../model/requests/summary.js';
import { type Flag, splitArguments } from './arguments.js';

const TIMEOUT_MS = 5000;
const WAIT_MS = 180_000;
const RETRY_MS = 1000;
/**
 * Docker's own exit code for a failure before the container starts. On any other failure the shim runs Docker without
 * Berth.
 */
const REFUSED = 125;

const [socketPath, docker = '', pid, verb = '', ...args] = process.argv.slice(2);
const say = (line: string) => process.stderr.write(`berth: ${line}\n`);

async function ask(question: object): Promise<WrapperAnswer> {
  try {
    const response = await new Promise<IncomingMessage>((resolve, reject) =>
      request({ socketPath, method: 'POST', signal: AbortSignal.timeout(TIMEOUT_MS) }, resolve)
        .on('error', reject)
        .end(JSON.stringify({ ...question, pid: Number(pid) })),
    );
    return (await json(response)) as WrapperAnswer;
  } catch (error) {
    const why = hasCode(error, 'ABORT_ERR')
      ? 'did not answer within 5 s'
      : hasCode(error, 'EACCES')
        ? 'is not open to this user'
        : 'is not running';
    return { error: `Berth's runner ${why} (${socketPath})` };
  }
}

function labelsOf(flags: Flag[]): Record<string, string> {
  const valuesOf = (...names: string[]) =>
    flags.filter(({ name }) => names.includes(name)).map(({ value }) => value ?? '');
  const lines = [...valuesOf('label-file').flatMap(linesOf), ...valuesOf('l', 'label')];
  return Object.fromEntries(lines.map((line) => /^([^=]*)=?(.*)$/s.exec(line)?.slice(1) ?? []));
}

/**
 * An unreadable file is left for Docker to report. A pipe is skipped, since it can be read only once and Docker needs
 * it.
 */
function linesOf(file: string): string[] {
  try {
    return file.startsWith('/dev/') ? [] : readFileSync(file, 'utf8').split(/\r?\n/);
  } catch {
    return [];
  }
}

async function create(): Promise<string[]> {
  const { flags, rest } = splitArguments('create', args);
  if (rest.length === 0 || flags.some(({ name }) => name === 'help')) return args;
  const labels = labelsOf(flags);
  const caller = (process.getuid?.() === 0 && process.env.SUDO_USER) || userInfo().username;
  const username = ownerOf(labels) ?? ownerOf({ 'berth.user': caller.replace(/[^\w.-]/g, '_') }) ?? NOBODY;
  const [gpus, second] = flags.filter(({ name }) => name === 'gpus');
  if (second) throw new Error('--gpus: give it once');
  const requested = gpus && parseGpusFlag(gpus.value ?? '');
  const gpu = requested?.gpu.device_count === '0' ? undefined : requested?.gpu;
  const question = {
    username,
    type: typeOf(labels),
    name: flags.findLast(({ name }) => name === 'name')?.value ?? null,
    gpu,
  };

  let answer = await ask(question);
  for (const start = Date.now(); answer.booking && 'waiting' in answer.booking; answer = await ask(question)) {
    if (Date.now() - start > WAIT_MS)
      throw new Error(`no GPU came free in three minutes: it was ${answer.booking.waiting}`);
    if (Date.now() - start < RETRY_MS) say(`${answer.booking.waiting}, for up to three minutes`);
    await sleep(RETRY_MS);
  }
  const { booking, slice, error, device_nodes = [] } = answer;
  if (gpu && !booking) throw new Error(`cannot give it a GPU: ${error}`);
  // Docker starts such a container at boot, and would fail to if one of its nodes had not been made yet.
  const restarts = (flags.findLast(({ name }) => name === 'restart')?.value ?? 'no') !== 'no';
  return [
    ...flags.filter((flag) => flag !== gpus).flatMap(({ words }) => words),
    ...[`--label=berth.user=${username}`, '--label=berth.managed=true'],
    ...(slice ? [`--cgroup-parent=${slice}`] : []),
    ...(booking
      ? [
          `--label=${BOOKING_LABEL}=${booking.uuid}`,
          `--gpus=${[`"device=${booking.gpu_uuids.join(',')}"`, ...(requested?.rest ?? [])].join(',')}`,
        ]
      : []),
    ...(restarts ? [] : device_nodes.map((path) => `--device=${path}`)),
    ...rest,
  ];
}

async function start(): Promise<string[]> {
  for (const name of splitArguments(verb === 'start' ? 'start' : 'restart', args).rest.filter(
    (word) => word !== '--',
  )) {
    if (!hasGpus(name)) continue;
    const { booking, error } = await ask({ start: name });
    const obstacle = booking && 'waiting' in booking ? booking.waiting : error;
    if (obstacle) throw new Error(`cannot ${verb} ${name}: ${obstacle}`);
  }
  return args;
}

/** Asks Docker and not Berth, so that a container without GPUs starts even while Berth is down. */
function hasGpus(name: string): boolean {
  const format = '{{if .HostConfig.DeviceRequests}}yes{{else if eq .HostConfig.Runtime "nvidia"}}yes{{end}}';
  try {
    return execFileSync(docker, ['container', 'inspect', '--format', format, '--', name], {
      encoding: 'utf8',
      stdio: ['ignore', 'pipe', 'ignore'],
    }).includes('yes');
  } catch {
    return false;
  }
}

try {
  const words = await (['run', 'create'].includes(verb) ? create() : start());
  process.stdout.write(words.map(shellWord).join(' '));
} catch (error) {
  say(messageOf(error));
  process.exitCode = REFUSED;
}
