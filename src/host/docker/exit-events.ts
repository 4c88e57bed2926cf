import { readFile } from 'node:fs/promises';
import { text } from 'node:stream/consumers';
import { ignoreMissing } from '../../model/refusal.js';
import type { DockerEngine } from './engine.js';

/**
 * One of Docker's events about a container, or one of the log shim's own: `scope-stopped` if systemd stopped the
 * container, and `copied` once the shim has seen the exit and written all output.
 */
export interface DockerEvent {
  Action: 'start' | 'kill' | 'die' | 'scope-stopped' | 'copied';
  timeNano?: number;
  Actor?: { Attributes: { signal?: string | undefined } };
}

/** The Engine API's path for the events that tell how a container ended, from the oldest that Docker remembers. */
export function eventsPath(id: string): string {
  const filters = JSON.stringify({ type: ['container'], container: [id], event: ['start', 'kill', 'die'] });
  return `/events?${new URLSearchParams({ since: '1', filters })}`;
}

/** What a container's log shims have recorded. Undefined for the shim of release 0.1, which recorded nothing. */
export async function recordedEvents(file: string): Promise<DockerEvent[] | undefined> {
  const lines = await readFile(file, 'utf8').catch(ignoreMissing);
  return lines === undefined ? undefined : parseEvents(lines);
}

/** Docker keeps only its last 256 events, of all containers together, and none from before its own start. */
export async function rememberedEvents(engine: DockerEngine, id: string): Promise<DockerEvent[]> {
  return parseEvents(await text(await engine.open('GET', `${eventsPath(id)}&until=${(Date.now() / 1000).toFixed(3)}`)));
}

/** A crash or a full disk can leave a line unfinished. */
function parseEvents(lines: string): DockerEvent[] {
  return lines.split('\n').flatMap((line) => {
    try {
      return JSON.parse(line) as DockerEvent;
    } catch {
      return [];
    }
  });
}

export const hasEvent = (events: DockerEvent[], action: DockerEvent['Action']) =>
  events.some(({ Action }) => Action === action);

/** The signals that Docker sent to the container: for `docker stop`, `kill` and `restart`, and for its own shutdown. */
export function signalsIn(events: DockerEvent[]): number[] {
  return events.filter(({ Action }) => Action === 'kill').map(({ Actor }) => Number(Actor?.Attributes.signal));
}

/** Whether the container's latest start came after its first start or exit. */
export function wasRestarted(events: DockerEvent[], startedAt: string): boolean {
  const first = events.find(({ Action }) => Action === 'start' || Action === 'die')?.timeNano;
  // A number cannot hold nanoseconds exactly, so a millisecond is allowed for.
  return first !== undefined && Date.parse(startedAt) > first / 1e6 + 1;
}
