import { setTimeout as sleep } from 'node:timers/promises';
import { script, TestBerth } from '../test/support/berth.js';
import { compared, median } from './measure.js';

const UNCHANGED_ROUNDS = 5;

/** The files are made beside the checkpoint folder and moved in together, so that one round saves them all. */
const TRAIN = `mkdir /work/model; for n in 1 2 3 4 5 6 7 8 9 10; do head -c 100000000 /dev/urandom > /work/model/$n; done
  sync; mv /work/model /work/ckpt/; sleep 600`;

/** How long each round of saving took, by the workflow's history. */
async function roundsOf(berth, job) {
  const events = await berth.history(job.container_uuid);
  const timeOf = (id) => Date.parse(events[id - 1].eventTime);
  return events.flatMap(({ eventId, activityTaskCompletedEventAttributes: completed }) => {
    const scheduled = completed && events[completed.scheduledEventId - 1].activityTaskScheduledEventAttributes;
    if (scheduled?.activityType.name !== 'saveCheckpoint') return [];
    return timeOf(eventId) - timeOf(completed.scheduledEventId);
  });
}

export default async function checkpoint() {
  const berth = await new TestBerth().up();
  try {
    const { uuid } = await berth.client.submit(
      script(TRAIN, {
        mounts: { '/work': { kind: 'tmp' } },
        checkpoint_path: '/work/ckpt',
        scheduling_parameters: { checkpoint_every: 1 },
      }),
    );
    const job = await berth.until(uuid, 'running');
    for (; ; await sleep(1000)) {
      const { checkpoint, state } = await berth.client.show(uuid);
      if (state === 'Final') throw new Error('the job ended before its checkpoint was saved');
      if (checkpoint && !checkpoint.portable_data_hash.endsWith('+0')) break;
    }
    await sleep((UNCHANGED_ROUNDS + 2) * 1000);
    const rounds = await roundsOf(berth, job);
    const first = Math.max(...rounds);
    const unchanged = median(rounds.slice(rounds.indexOf(first) + 1));
    return [compared('Save an unchanged checkpoint of 1 GB', unchanged, 'its first saving', first, 0.05)];
  } finally {
    await berth.dispose();
  }
}
