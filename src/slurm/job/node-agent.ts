import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer } from 'node:net';
import type { Readable } from 'node:stream';
import { FRAME, frame } from '../../streams/frames.js';
import { send } from '../../streams/pipes.js';
import { type JobContext, OF_THE_NODE } from './context.js';
import { signalProcess, start } from './processes.js';
import { type Channel, MESSAGE, type Order, PORT, receiveOrder, SIGNAL } from './protocol.js';
import { Steps } from './steps.js';

/** A stranger's connection is dropped after this long. */
const ORDER_MS = 60_000;

/** Runs the tasks of one node. On the first node it also gives the steps their turns. */
export class NodeAgent {
  /** The job's script, or the command of its `srun`. */
  main: ChildProcess | undefined;
  isStopping = false;
  readonly #tasks = new Map<ChildProcess, number>();
  readonly #steps: Steps;

  constructor(
    private readonly job: JobContext,
    private readonly onEnd: () => void,
  ) {
    this.#steps = new Steps(job.spec.nodes);
  }

  async listen(): Promise<void> {
    const server = createServer({ noDelay: true, keepAlive: true }, async (socket) => {
      socket.on('error', () => {}).setTimeout(ORDER_MS, () => socket.destroy());
      try {
        const { order, ...channel } = await receiveOrder(this.job.spec.key, socket);
        socket.setTimeout(0);
        await this.carryOut(order, channel);
        socket.end();
      } catch {
        socket.destroy();
      }
    });
    const host = this.job.hosts[this.job.rank]?.address;
    await once(server.listen({ host, port: PORT, backlog: 4096 }), 'listening');
  }

  /** `targets` is `batch` for the script's own process, `steps`, `all`, or the number of one step. */
  signal(signal: NodeJS.Signals, targets: string): void {
    const { pid } = this.main ?? {};
    const isScript = this.job.spec.mode === 'batch';
    if (targets === 'batch' || (targets === 'all' && isScript) || this.job.spec.mode === 'terminal')
      signalProcess(pid, signal);
    for (const [task, step] of this.#tasks)
      if (['steps', 'all', String(step)].includes(targets)) signalProcess(-Number(task.pid), signal);
  }

  private async carryOut(order: Order, channel: Channel): Promise<void> {
    const { socket, frames } = channel;
    if (order.type === 'task') return this.runTask(order, channel);
    if (order.type === 'signal') return this.signal(order.signal, order.targets);
    if (order.type === 'end') return this.onEnd();
    if (order.type === 'input') return passInput(channel, this.main).finally(() => this.main?.stdin?.end());
    const release = this.#steps.ask(order.ask, (grant) => socket.write(frame(MESSAGE, JSON.stringify(grant))));
    // The step has its room until its `srun` hangs up.
    if (release) await frames.next().finally(release);
  }

  private async runTask({ step, words, cwd, umask, env }: Order & { type: 'task' }, channel: Channel): Promise<void> {
    const { socket } = channel;
    const complain = (line: string) => void socket.write(frame(FRAME.stderr, line));
    if (!existsSync(cwd)) {
      complain(`slurmstepd: error: couldn't chdir to \`${cwd}': No such file or directory\n`);
      return send(socket, frame(FRAME.exit, JSON.stringify({ code: 1 })));
    }
    const own = Object.fromEntries(Object.entries(process.env).filter(([name]) => OF_THE_NODE.test(name)));
    const { CUDA_VISIBLE_DEVICES: _, ...ofNode } = this.job.nodeVariables();
    const usualMask = process.umask(umask);
    const { child, ended } = start(words, { cwd, env: { ...env, ...own, ...ofNode }, detached: true }, complain);
    process.umask(usualMask);
    this.#tasks.set(child, step);
    const signalTask = (signal: NodeJS.Signals) => signalProcess(-Number(child.pid), signal);
    // In a stop each task has had its signal from here, and has the grace time even if its `srun` has gone.
    const unlessStopping = (signal: NodeJS.Signals) => this.isStopping || signalTask(signal);
    const abandon = () => this.#tasks.has(child) && unlessStopping('SIGKILL');
    passInput(channel, child, unlessStopping).then(abandon, abandon);

    const copy = async (from: Readable | null, type: number) => {
      for await (const data of from ?? []) await send(socket, frame(type, data));
    };
    const copied = Promise.allSettled([copy(child.stdout, FRAME.stdout), copy(child.stderr, FRAME.stderr)]);
    const end = await ended;
    // What a task leaves running would keep its streams open.
    if (!this.isStopping) signalTask('SIGKILL');
    this.#tasks.delete(child);
    await copied;
    await send(socket, frame(FRAME.exit, JSON.stringify(end)));
  }
}

async function passInput(
  { frames }: Channel,
  child: ChildProcess | undefined,
  onSignal?: (signal: NodeJS.Signals) => void,
) {
  for await (const { type, data } of frames) {
    if (type === SIGNAL) onSignal?.(String(data) as NodeJS.Signals);
    else if (type === FRAME.endOfInput) child?.stdin?.end();
    else if (child?.stdin) await send(child.stdin, data);
  }
}
