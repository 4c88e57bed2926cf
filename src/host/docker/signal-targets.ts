import { constants } from 'node:os';
import { signalNumber } from '../../model/requests/signals.js';
import { type ContainerProcess, isShell, withDescendants } from './processes.js';

const { SIGINT, SIGQUIT, SIGVTALRM } = constants.signals;

/** These pass each signal on to the command that they started. */
const INIT = /^(docker-init|tini(-static)?|dumb-init|catatonit)$/;
const TRAP = /\btrap\s+(?:--\s+)?(?:'[^']*'|"(?:[^"\\]|\\.)*"|[^\s'"]+)((?:[ \t]+\w+)+)/gs;

const has = (mask: bigint, signal: number) => ((mask >> BigInt(signal - 1)) & 1n) === 1n;

/**
 * What a process does with a signal. `unclear` is a shell that catches it with or without a trap: every shell catches
 * INT, and bash with an EXIT trap catches all the signals that would end it.
 */
export function reactionOf(process: ContainerProcess, signal: number): 'handles' | 'ignores' | 'unclear' | 'default' {
  const shell = isShell(process);
  // A shell ignores INT and QUIT unasked in its background commands, and bash ignores QUIT itself.
  if (has(process.ignored, signal)) return shell && (signal === SIGINT || signal === SIGQUIT) ? 'default' : 'ignores';
  if (!shell) return has(process.caught | process.awaited, signal) ? 'handles' : 'default';
  if (!has(process.caught, signal)) return 'default';
  // No script traps VTALRM, so a shell that catches it catches them all.
  const catchesUnasked = signal === SIGINT || has(process.caught, SIGVTALRM);
  return !catchesUnasked || setsTrap(process.script, signal) ? 'handles' : 'unclear';
}

function setsTrap(script: string, signal: number): boolean {
  return [...script.matchAll(TRAP)].some(([, names = '']) =>
    names.split(/\s+/).some((name) => signalNumber(name) === signal),
  );
}

/** The job's own command: process 1, or what an init has started. */
export function commandOf(first: ContainerProcess): ContainerProcess {
  const [child] = first.children;
  return child && INIT.test(first.program) ? commandOf(child) : first;
}

/** The processes that are to get a signal which is meant for the job. */
export function targetsOf(first: ContainerProcess, signal: number): ContainerProcess[] {
  const command = commandOf(first);
  if (reactionOf(command, signal) === 'handles') return [first];
  const handlers = handlersIn(command, signal);
  if (handlers.length > 0) return handlers;
  const programs = programsIn(command, signal);
  return programs.length > 0 || reactionOf(command, signal) !== 'unclear' ? programs : [command];
}

/** The topmost processes with a handler. Their children, such as data loaders, are theirs to deal with. */
function handlersIn(process: ContainerProcess, signal: number): ContainerProcess[] {
  if (reactionOf(process, signal) === 'handles') return [process];
  return process.children.flatMap((child) => handlersIn(child, signal));
}

/** The topmost processes that are not shells. A shell that may have a trap keeps its background commands to itself. */
function programsIn(process: ContainerProcess, signal: number): ContainerProcess[] {
  if (!isShell(process)) return [process];
  const mayTrap = reactionOf(process, signal) === 'unclear';
  return process.children
    .filter((child) => !(mayTrap && has(child.ignored, SIGINT) && has(child.ignored, SIGQUIT)))
    .flatMap((child) => programsIn(child, signal));
}

export interface StopPlan {
  /** They get the stop signal. */
  targets: ContainerProcess[];
  /** They have the grace time to end in: the targets, and any that have chosen to ignore the signal. */
  awaited: ContainerProcess[];
  /** The shells and launchers above those, which have no handler. They must not go on to their next command. */
  parents: ContainerProcess[];
}

export function planStop(first: ContainerProcess, signal: number): StopPlan {
  const command = commandOf(first);
  const targets = targetsOf(first, signal);
  const awaited = [...targets];
  const parents: ContainerProcess[] = [];
  function visit(process: ContainerProcess, isCommand: boolean): void {
    if (targets.includes(process)) return;
    // A program's own helpers, such as Python's resource tracker, ignore signals and end with the program.
    if (isCommand && reactionOf(process, signal) === 'ignores') return void awaited.push(process);
    for (const child of process.children) visit(child, isShell(process));
    if (process === command || withDescendants(process).some((below) => awaited.includes(below)))
      parents.unshift(process);
  }
  if (!targets.includes(first)) visit(command, true);
  return { targets, awaited, parents };
}

/** Whether a process is a later stage of a pipeline, and so ends by itself once the stages before it have. */
export function readsPipeline({ streams: [stdin = ''] }: ContainerProcess, command: ContainerProcess): boolean {
  return stdin.startsWith('pipe:') && !command.streams.includes(stdin);
}
