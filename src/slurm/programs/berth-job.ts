// The first process of a job from `sbatch` or `srun`, and the way in for the commands that reach a running one.
import { FRAME, frame } from '../../streams/frames.js';
import { send } from '../../streams/pipes.js';
import { runCommand, SlurmError } from '../command.js';
import { JobContext } from '../job/context.js';
import { exitCodeOf, start } from '../job/processes.js';
import { sendOrder } from '../job/protocol.js';
import { runNode } from '../job/run.js';

runCommand('slurmstepd', async ([action, ...words]) => {
  // The job goes on even if Berth's copy of its output cannot be written.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
  const code = await act(new JobContext(), action, words);
  // The job's leftover processes and connections end with its container.
  await Promise.all([process.stdout, process.stderr].map((stream) => send(stream, Buffer.alloc(0))));
  process.exit(code);
});

async function act(job: JobContext, action: string | undefined, words: string[]): Promise<number> {
  if (action === 'run') return runNode(job);
  if (action === 'enter') {
    process.on('SIGINT', () => {});
    const options = { cwd: job.spec.startIn, env: job.environment(), stdio: 'inherit' } as const;
    return exitCodeOf(await start(words, options, (line) => process.stderr.write(line)).ended);
  }
  if (action !== 'signal' && action !== 'input') throw new SlurmError(`there is no action ${action}`);
  const [signal, targets = ''] = words;
  const order =
    action === 'signal'
      ? ({ type: action, signal: signal as NodeJS.Signals, targets } as const)
      : ({ type: action } as const);
  const { socket, frames } = await sendOrder(job, job.rank, order);
  if (action === 'input') {
    for await (const data of process.stdin) await send(socket, frame(FRAME.stdin, data));
    socket.end();
  }
  await frames.next();
  return 0;
}
