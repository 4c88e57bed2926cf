import { describeAsk, pickDevices } from '../gpus/devices.js';
import { type Waiting, waitingFor } from '../requests/waiting.js';
import { cores, couldHold, diskSpace, fits, memory, whyNowhere } from './fit.js';
import { fullFolderFor, type Needs } from './needs.js';
import { ableFor, hasRoom, type RunnerState, type Slot } from './placement.js';

/** The text leaves out what is free just now, so that it stays the same from one pass to the next. */
export function whyWaiting(job: readonly [Needs, ...Needs[]], slots: readonly Slot[]): Waiting {
  const homeless = job.find((container) => ableFor(container, slots).length === 0);
  if (homeless)
    return whyNoRunner(
      homeless,
      slots.map(({ runner }) => runner),
    );
  if (job.length > 1) return waitingFor('room_for_nodes', job.length);
  const [container] = job;
  const rooms = ableFor(container, slots).map(({ free }) => free);
  if (rooms.some((room) => hasRoom(container, room))) return waitingFor('larger_job');
  const withGpus = rooms.filter(({ gpus }) => pickDevices(container.gpu, gpus));
  if (container.gpu && withGpus.length === 0) return waitingFor('resources', describeAsk(container.gpu));
  if (withGpus.some((room) => fits({ ...container, disk: 0 }, room)))
    return waitingFor('resources', diskSpace(container));
  if (withGpus.some(({ ram }) => ram >= container.ram)) return waitingFor('resources', cores(container));
  if (withGpus.some((room) => fits({ ...container, ram: 0 }, room))) return waitingFor('resources', memory(container));
  return waitingFor('resources', `${cores(container)} and ${memory(container)}`);
}

function whyNoRunner(container: Needs, runners: readonly RunnerState[]): Waiting {
  const [closed, ...others] = runners.filter((runner) => couldHold(runner, container));
  if (!closed) {
    const nowhere = whyNowhere(container, runners);
    return nowhere ? waitingFor('unfit', nowhere.reason) : waitingFor('runner');
  }
  const state = closed.closed ?? `short of space in the host folder ${fullFolderFor(container, closed)}`;
  return waitingFor(
    'runner',
    `${closed.name} is ${state}${others.length > 0 ? ', and the others take no work either' : ''}`,
  );
}
