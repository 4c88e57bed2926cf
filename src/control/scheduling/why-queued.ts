import prettyMs from 'pretty-ms';
import { suits } from '../../model/gpus/devices.js';
import type { Job } from '../../model/records/records.js';
import type { Prospect } from '../../model/requests/explanation.js';
import { waitsForRoom } from '../../model/scheduling/aging.js';
import { cores, couldHold, memory } from '../../model/scheduling/fit.js';
import { expectedEndOf } from '../../model/scheduling/forecast.js';
import { keyOf, type QueuedContainer } from '../../model/scheduling/queued.js';
import { smallerAsks } from '../../model/scheduling/smaller-ask.js';
import { timestamp } from '../../model/time.js';
import type { Reader } from '../../store/database.js';
import { inSlices } from '../../streams/time-slices.js';
import type { Actor } from '../users/users.js';
import type { KnownHolder, KnownState } from './cluster-state.js';
import { namesOfUsers, outlookOf } from './outlook.js';

const MAX_HOLDERS_NAMED = 4;

const HOLDERS = {
  job: 'a job',
  workspace: 'a workspace',
  'stopped workspace': 'the hold of a stopped workspace',
  unmanaged: 'a container outside Berth',
};

/** When a queued job is expected to start, what stands in its way, and with which flags it would start now. */
export async function prospectOf(db: Reader, actor: Actor, job: Job): Promise<Prospect> {
  const none = { place: null, expected_start: null, reasons: [] };
  if (job.status !== 'queued') return none;
  const { state, starts, isPrivate } = await outlookOf(db);
  const container = state.queue.find((queued) => queued.uuid === job.container_uuid);
  const start = container && starts.get(keyOf([container]));
  if (!container || !start) return none;

  const nameOf = await namesOfUsers(db);
  const whose = (user: string) =>
    user === actor.uuid ? 'of yours' : isPrivate && !actor.is_admin ? 'of another user' : `of ${nameOf(user)}`;
  const isForRoom = waitsForRoom(container);
  const asks = isForRoom && !container.gang ? await inSlices(smallerAsks(state, container)) : [];
  const unknown =
    'Its start cannot be foreseen: it waits for jobs with no time limit and no like job to go by, or is far back.';
  return {
    place: start.place,
    expected_start: start.at === null ? null : timestamp(Math.round(start.at)),
    reasons: [
      ...(start.at === null
        ? []
        : [`It is expected to start ${when(start.at, state.now)}, on ${start.runners.join(', ')}.`]),
      ...(start.at === null && (isForRoom || container.waiting_kind === 'quota') ? [unknown] : []),
      ...(isForRoom ? obstaclesTo(container, state, start.runners, whose) : []),
      ...(asks.length > 0 ? [`It would start now with ${asks.map((flags) => `"${flags}"`).join(', or with ')}.`] : []),
    ],
  };
}

function when(time: number, now: number): string {
  return `in ${prettyMs(Math.max(time - now, 1000), { unitCount: 2, secondsDecimalDigits: 0 })}, at ${timestamp(Math.round(time)).slice(0, 16)}Z`;
}

/** The holders of what the container lacks, on the runners that it is expected to get. The first to end come first. */
function obstaclesTo(
  container: QueuedContainer,
  state: KnownState,
  expected: string[],
  whose: (user: string) => string,
): string[] {
  const { now, runners, holders } = state;
  const { gpu } = container;
  const able = runners.filter((runner) =>
    expected.length > 0 ? expected.includes(runner.name) : !runner.closed && couldHold(runner, container),
  );
  const obstacles = able.flatMap(({ name, gpus, freeGpus, capacity, booked }) => {
    const here = holders.filter(({ runner }) => runner === name);
    if (gpu && freeGpus.filter((device) => suits(device, gpu)).length < gpu.device_count) {
      return here.flatMap((holder) => {
        const labels = gpus
          .filter((device) => holder.gpu_uuids.includes(device.uuid) && suits(device, gpu))
          .map(({ label }) => label);
        return labels.length > 0 ? { holder, held: `GPU ${labels.join(', ')} on ${name}` } : [];
      });
    }
    const lacking =
      container.millicores > capacity.millicores - booked.millicores
        ? cores
        : container.ram > capacity.ram - booked.ram
          ? memory
          : undefined;
    return lacking
      ? here.filter(({ ram }) => ram > 0).map((holder) => ({ holder, held: `${lacking(holder)} on ${name}` }))
      : [];
  });
  const endOf = (holder: KnownHolder) => expectedEndOf(holder, now) ?? Number.MAX_VALUE;
  const sentences = obstacles
    .sort((a, b) => endOf(a.holder) - endOf(b.holder))
    .slice(0, MAX_HOLDERS_NAMED)
    .map(({ holder, held }) => `${held}: ${HOLDERS[holder.kind]} ${whose(holder.user)}, ${describeEnd(holder, now)}.`);
  const more = obstacles.length - sentences.length;
  return more > 0 ? [...sentences, `${more} more stand in its way; see "berth queue".`] : sentences;
}

function describeEnd(holder: KnownHolder, now: number): string {
  const [end, { limit }] = [expectedEndOf(holder, now), holder.length];
  if (end === null) return 'with no end in sight';
  const isSure = limit !== null && end >= holder.startedAt + limit;
  return `which ${isSure ? 'ends' : 'is expected to end'} ${when(end, now)}${isSure && holder.hasStarted ? ' at the latest' : ''}`;
}
