import type { Exit, Lease } from '../../model/replay-contract.js';
import { JobFailure } from '../../model/requests/failure.js';
import type { RunnerHost } from './host.js';
import type { JobStep } from './job-step.js';
import { step } from './step.js';

export function checkpointActivities(_host: RunnerHost, _jobStep: JobStep) {
  // The runner does not offer the feature, so no job with a checkpoint is placed on it.
  const refuse = () => Promise.reject<void>(new JobFailure('runner', 'this runner cannot save checkpoints'));
  return {
    saveCheckpoint: (_lease: Lease, _round: number) => step(refuse),
    saveLastCheckpoint: (_lease: Lease, _exit: Exit | null) => step(refuse),
  };
}
