export const CHECKPOINT_SECONDS = 1;

/**
 * What a saving may take on a busy machine. A fault can strike just before a saving ends, and the one before it may have
 * overrun its interval, so a lost machine costs at most one interval and two savings.
 */
const SAVING_SECONDS = 1.5;
export const ALLOWED_SECONDS = CHECKPOINT_SECONDS + 2 * SAVING_SECONDS;

/** Temporal takes 10 s to give up on a task that a dead or cut-off process held, and up to 5 s to try it again. */
const RETRY_SECONDS = 15;

/** The faults during which no checkpoint can be saved: on which runners, and for how long after the fault is over. */
const OUTAGES = {
  control: { everywhere: true, after: RETRY_SECONDS },
  temporal: { everywhere: true, after: RETRY_SECONDS },
  postgres: { everywhere: true, after: RETRY_SECONDS },
  runner: { after: RETRY_SECONDS },
  docker: { after: RETRY_SECONDS },
  link: { after: RETRY_SECONDS },
  machine: { after: RETRY_SECONDS },
  disk: { after: 0 },
};

/**
 * Compares each attempt of a checkpointed job with the one before. `runs` are the attempts that began their work, each
 * with the step that it `began` from, the `steps` that it wrote and the `checkpoints` that it was seen to store.
 * `faults` say when and where each one struck. A `complaint` holds on any machine, but `isSlow` depends on its speed.
 */
export function handOvers(runs, faults) {
  return runs.slice(1).map(({ began }, index) => {
    const before = runs[index];
    const written = before.steps.at(-1)?.step ?? before.began;
    const lost = before.steps.filter(({ step }) => step > began);
    const seconds = lost.length > 0 ? secondsInService(lost[0].at, lost.at(-1).at, before.runner, faults) : 0;
    const orderly = wasStoppedInOrder(before, faults);
    const complaint = [
      began < before.began && `went back from step ${before.began} to step ${began}`,
      // A job notes a step after writing it, and may be killed between the two.
      began > written + 1 && `went on from step ${began}, which it never reached`,
      orderly && lost.length > 0 && `lost ${lost.length} steps, though it was stopped in good order`,
      lost[0]?.at < savedUpTo(before) && `lost step ${lost[0].step}, which a stored checkpoint held`,
    ].find(Boolean);
    return { orderly, steps: lost.length, seconds, isSlow: seconds > ALLOWED_SECONDS, complaint };
  });
}

/** While one checkpoint is the newest the next may be under way, but the one after that has not been begun. */
const savedUpTo = ({ checkpoints }) => checkpoints.at(-3)?.newestAt ?? 0;

/**
 * Whether Berth stopped the attempt, and its runner was there to store its files. A job that dies with its Docker daemon
 * may be in the middle of a file, so Berth keeps the checkpoint before, as for a lost machine.
 */
function wasStoppedInOrder({ failure, output_uuid, runner, from, to }, faults) {
  const dockerDied = faults.some(
    (fault) =>
      fault.name === 'docker' && fault.runner === runner && fault.from <= to + 1 && from <= fault.to + RETRY_SECONDS,
  );
  return ['time_limit', 'drained'].includes(failure?.kind) && output_uuid !== null && !dockerDied;
}

/** How much of the time between `from` and `to` no fault kept this runner from saving. */
function secondsInService(from, to, runner, faults) {
  const outages = faults
    .filter((fault) => fault.name in OUTAGES && (OUTAGES[fault.name].everywhere || fault.runner === runner))
    .map((fault) => [fault.from, fault.to + OUTAGES[fault.name].after])
    .sort(([a], [b]) => a - b);
  let [seconds, reached] = [0, from];
  for (const [start, end] of [...outages, [to, to]]) {
    seconds += Math.max(0, Math.min(start, to) - reached);
    reached = Math.max(reached, end);
  }
  return seconds;
}
