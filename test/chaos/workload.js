import { script } from '../support/berth.js';
import { CHECKPOINT_SECONDS } from './checkpoints.js';

export const LOG_LINES = 2000;
export const MAX_CONTAINERS = 3;
export const KINDS = [
  'plain',
  'plain',
  'gpu',
  'gpu',
  'overlay',
  'failing',
  'cancelled',
  'twin',
  'twin',
  'checkpointed',
  'requeued',
];
const STEPS = 80;

/** mulberry32: the same seed gives the same jobs and faults. */
export function randomFrom(seed) {
  let state = seed;
  const next = () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
  return Object.assign(next, { pick: (items) => items[Math.floor(next() * items.length)] });
}

/** Each line is: what, the time since boot, the job's GPUs and its address. The file is named after the container. */
const WITNESS = `note() { read -r now _ < /proc/uptime; echo "$1 $now $NVIDIA_VISIBLE_DEVICES $address" >> /witness/$HOSTNAME; }
  address=$(hostname -i); note start`;
const TICK = 'for _ in $(seq $TICKS); do sleep 0.2; note alive; done';
/** Each step depends on all before it. It slows down only its first attempts, so that it ends even with no hand-over. */
const TRAIN = `trap 'exit 143' TERM; step=0; sum=0; [ ! -e /ckpt/state ] || read -r step sum < /ckpt/state; note began=$step
  while [ $step -lt ${STEPS} ]; do
    [ $BERTH_ATTEMPT -gt 2 ] || sleep 0.2
    step=$((step + 1)); sum=$(((sum * 31 + step) % 1000003))
    echo $step $sum > /ckpt/next; mv /ckpt/next /ckpt/state; note step=$step
  done`;
const SUM = Array.from({ length: STEPS }, (_, index) => index + 1).reduce((sum, step) => (sum * 31 + step) % 1000003);
const WORK = `seq ${LOG_LINES} | sed "s/^/$KEY /"; echo "$KEY $(cat /in)" > /out/result`;

/** A request, and what is known of it beforehand. */
export function plannedJob(index, random, kinds) {
  const kind = random.pick(kinds);
  // Twins are reused, so they can have no host folder, and leave no record of their own.
  const key = kind === 'twin' ? `twin${Math.floor(random() * (index / 10 + 1))}` : `job${index}`;
  const mounts = { '/out': { kind: 'tmp' }, '/in': { kind: 'text', content: `input of ${key}` } };
  const hasCheckpoint = kind === 'checkpointed' || kind === 'requeued';
  const witnessed = hasCheckpoint ? `${TRAIN}; ${WORK}; echo $sum >> /out/result` : `${TICK}; ${WORK}; exit $CODE`;
  const request = script(kind === 'twin' ? `set -e; ${WORK}` : `set -e; ${WITNESS}; ${witnessed}`, {
    name: `job${index}`,
    environment:
      kind === 'twin'
        ? { KEY: key }
        : { KEY: key, TICKS: String(random.pick([1, 1, 2, 3, 15])), CODE: kind === 'failing' ? '3' : '0' },
    mounts: kind === 'twin' ? mounts : { ...mounts, '/witness': { kind: 'host', name: 'witness' } },
    output_path: '/out',
    retry_exit_codes: [3],
    container_count_max: kind === 'failing' ? 2 : 5,
    runtime_constraints: { ...(kind === 'gpu' && { gpu: { device_count: 1 } }), overlay: kind === 'overlay' },
    ...(hasCheckpoint && {
      checkpoint_path: '/ckpt',
      scheduling_parameters: {
        checkpoint_every: CHECKPOINT_SECONDS,
        ...(kind === 'requeued' && { requeue: true, max_run_time: 4 }),
      },
    }),
  });
  const result = `${key} input of ${key}\n${hasCheckpoint ? `${SUM}\n` : ''}`;
  return { kind, key, request, result, user: random.pick([0, 1, 2]) };
}
