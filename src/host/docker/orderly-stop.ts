import { readFile } from 'node:fs/promises';
import { constants } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode, ignoreMissing } from '../../model/refusal.js';
import { writeAtomically } from '../../streams/atomic-write.js';
import { identify, untilGone } from '../process.js';
import type { DockerEngine } from './engine.js';
import { type ContainerProcess, isShell, processTree, withDescendants } from './processes.js';
import { sendSignals } from './send-signal.js';
import { commandOf, planStop, reactionOf, readsPipeline } from './signal-targets.js';

const { SIGCONT, SIGINT, SIGKILL, SIGSTOP, SIGTERM } = constants.signals;

const CHECK_MS = 100;
/** How long a process such as `tee` has to pass on a program's last lines, if it is not seen to read a pipeline. */
const DRAIN_MS = 1000;
/** Bounds the search for shells, in a job that starts new ones without end. */
const MAX_SUSPEND_ROUNDS = 5;

/** The keys of a stop's processes. They are kept in a file, so that a restarted runner goes on with the stop. */
interface StopRecord {
  awaited: string[];
  parents: string[];
  /** Whether the signal went to a handler. */
  isHandled: boolean;
}

/**
 * Stops a container whose command may not handle the stop signal. The shells are suspended, the programs below them get
 * the signal, and the container ends when those have. The caller bounds the time, by killing the container.
 */
export class OrderlyStop {
  constructor(
    private readonly engine: DockerEngine,
    private readonly containerId: string,
    private readonly signal: number,
    private readonly recordPath: string,
    private readonly abort: AbortSignal,
  ) {}

  /**
   * Returns true if nothing is left that could act on the signal, so that the container is to be killed now.
   * `onHandled` is called once the programs have handled the signal and ended, before anything else is killed.
   */
  async run(first: ContainerProcess, onHandled: () => Promise<void>): Promise<boolean> {
    const recorded = await readFile(this.recordPath, 'utf8').catch(ignoreMissing);
    const { awaited, parents, isHandled }: StopRecord = recorded ? JSON.parse(recorded) : await this.begin(first);
    // A process 1 that handles the signal ends the container by itself.
    if (awaited.length === 0 && parents.length === 0) return false;
    // Watching one process costs far less than listing them all, and this may last the whole grace time.
    const running = among((await processTree(this.containerId)) ?? first, awaited).filter((one) => one.innerPid !== 1);
    for (const id of running.map(({ pid }) => identify(pid))) await untilGone(id, CHECK_MS, this.abort);
    const isDeaf = (one: ContainerProcess) => one.innerPid === 1 && reactionOf(one, this.signal) === 'default';
    const left = await this.until((tree) => among(tree, awaited).every(isDeaf));
    if (!left) return false;
    if (isHandled) await onHandled();
    const command = commandOf(left);
    if (!isShell(command)) return true;

    const others = among(left, parents).filter((one) => one !== command);
    await this.release(others.filter((one) => this.hasCleanUp(one)));
    await this.send(
      others.filter((one) => !this.hasCleanUp(one)),
      SIGKILL,
    );
    if (!(await this.drain(parents))) return false;
    if (!this.hasCleanUp(command)) return true;
    await this.release([command]);
    return false;
  }

  private async begin(first: ContainerProcess): Promise<StopRecord> {
    let plan = planStop(first, this.signal);
    const suspended = new Set<string>();
    // A shell may start another command before it is suspended, so the plan is made again afterwards.
    for (let round = 0; round < MAX_SUSPEND_ROUNDS; round++) {
      // Other parents run on, since they may be passing on their children's output.
      const shells = plan.parents.filter((one) => isShell(one) && !suspended.has(one.key));
      if (shells.length === 0) break;
      await this.send(shells, SIGSTOP);
      for (const { key } of shells) suspended.add(key);
      plan = planStop((await processTree(this.containerId)) ?? first, this.signal);
    }
    await this.send(plan.targets, this.signal);
    await this.send(
      plan.targets.filter(({ key }) => suspended.has(key)),
      SIGCONT,
    );
    // Python drops its handlers as it exits, so a process 1 that had one is not looked at again.
    const watched = plan.awaited.filter((one) => one.innerPid !== 1 || reactionOf(one, this.signal) === 'default');
    const isOwnBusiness = watched.length < plan.awaited.length;
    const record = {
      isHandled: plan.targets.some((one) => reactionOf(one, this.signal) === 'handles'),
      awaited: isOwnBusiness ? [] : watched.map(({ key }) => key),
      parents: isOwnBusiness ? [] : [...new Set([...suspended, ...plan.parents.map(({ key }) => key)])],
    };
    // On a full disk the stop goes on without its record, which only a restarted runner would miss.
    await writeAtomically(this.recordPath, JSON.stringify(record)).catch(ignoreUnwritable);
    return record;
  }

  /** Lets the rest of each pipeline, and the traps of nested shells, finish. False if the container has ended. */
  private async drain(parents: string[]): Promise<boolean> {
    const deadline = Date.now() + DRAIN_MS;
    const settled = await this.until((tree) => commandOf(tree).children.length === 0 || Date.now() > deadline);
    if (!settled) return false;
    const isFinishing = (one: ContainerProcess, tree: ContainerProcess) =>
      one !== commandOf(tree) && (parents.includes(one.key) || readsPipeline(one, commandOf(tree)));
    const finishing = (tree: ContainerProcess) => withDescendants(tree).filter((one) => isFinishing(one, tree));
    const spared = new Set([commandOf(settled), ...finishing(settled).flatMap(withDescendants)]);
    // Any other process could be holding a pipeline open.
    if (spared.size > 1)
      await this.send(
        settled.children.flatMap(withDescendants).filter((one) => !spared.has(one)),
        SIGKILL,
      );
    return (await this.until((tree) => finishing(tree).length === 0)) !== undefined;
  }

  /** Whether a suspended shell may have a trap to run, and can be made to run it and not its next command. */
  private hasCleanUp(shell: ContainerProcess): boolean {
    return isShell(shell) && reactionOf(shell, this.lastSignalFor(shell)) === 'unclear';
  }

  /** After INT, bash goes on to its next command if the last one handled the signal. */
  private lastSignalFor({ program }: ContainerProcess): number {
    return program === 'bash' && this.signal === SIGINT ? SIGTERM : this.signal;
  }

  private async release(shells: ContainerProcess[]): Promise<void> {
    for (const shell of shells) await this.send([shell], this.lastSignalFor(shell), SIGCONT);
  }

  private send(processes: ContainerProcess[], ...signals: number[]): Promise<void> {
    return sendSignals(this.engine, this.containerId, processes, signals, this.abort);
  }

  /** Polls, since the kernel tells only a parent of an exit. Undefined if the container ends first. */
  private async until(isDone: (tree: ContainerProcess) => boolean): Promise<ContainerProcess | undefined> {
    for (;;) {
      await sleep(CHECK_MS, undefined, { signal: this.abort });
      const tree = await processTree(this.containerId);
      if (!tree || isDone(tree)) return tree;
    }
  }
}

/** For `.catch`: the job's scratch folder has been removed, or its disk is full. */
export function ignoreUnwritable(error: unknown): void {
  if (!hasCode(error, 'ENOENT', 'ENOSPC', 'EDQUOT')) throw error;
}

const among = (tree: ContainerProcess, keys: string[]) => withDescendants(tree).filter(({ key }) => keys.includes(key));
