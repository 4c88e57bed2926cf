import { send } from '../../streams/pipes.js';
import { quitOnWriteError, runCommand, SlurmError } from '../command.js';
import { isInJob } from '../job/context.js';
import { runAsJob, runInJob } from '../step/allocate.js';
import { launchStep } from '../step/launch.js';
import { checkOptions, mergeOptions, noticeOf, parserOf, UNLISTED, unsupported } from '../submit/job-options.js';

/** A step runs in its job's containers, whose image and mounts are fixed. */
const OF_A_CONTAINER = ['container-image', 'container-mounts'];

runCommand('srun', async (words) => {
  process.stdout.on('error', quitOnWriteError);
  const parser = parserOf('srun');
  const { options: typed, operands: command } = parser.parse(words, true);
  if (parser.answersItself(typed, '[OPTIONS] COMMAND [ARGUMENTS]', UNLISTED.srun)) return 0;
  if (command.length === 0) throw new SlurmError('srun: fatal: No command given to execute.', 1, true);
  const options = mergeOptions(typed);
  const isOwnJob = options.jobid === undefined || options.jobid === process.env.SLURM_JOB_ID;
  let code: number;
  if (isInJob() && isOwnJob) {
    const fixed = OF_A_CONTAINER.find((name) => options[name] !== undefined);
    if (fixed) throw unsupported(`--${fixed} on a step`, 'give it to sbatch, for the whole job');
    noticeOf(checkOptions(options, 'srun'), options);
    code = await launchStep({ chdir: options['container-workdir'], ...options }, command);
  } else code = await (options.jobid === undefined ? runAsJob(options, command) : runInJob(options, command));
  // Stdin may still be open.
  await Promise.all([process.stdout, process.stderr].map((stream) => send(stream, Buffer.alloc(0))));
  process.exit(code);
});
