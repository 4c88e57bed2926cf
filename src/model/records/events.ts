/** An event, before it is given a time. `user` decides who may read it. */
export interface Happening {
  type: string;
  user?: string;
  [detail: string]: string | number | boolean | string[] | null | undefined;
}

export type BerthEvent = Happening & { time: string; truncated?: true };

/** Includes the newline. An append of this size is never interleaved with another process's. */
export const MAX_EVENT_BYTES = 4096;

/** The event as one line of JSON. If the line is too long, the longest value is halved until the line fits. */
export function eventLine(event: BerthEvent): string {
  const line = `${JSON.stringify(event)}\n`;
  if (Buffer.byteLength(line) <= MAX_EVENT_BYTES) return line;
  const lengthOf = (value: unknown) => JSON.stringify(value ?? '').length;
  const [name, value] = Object.entries(event).reduce((a, b) => (lengthOf(b[1]) > lengthOf(a[1]) ? b : a));
  const characters = [...String(value)];
  const cut = `${characters.slice(0, Math.min(characters.length / 2, MAX_EVENT_BYTES)).join('')}…`;
  return eventLine({ ...event, [name]: cut, truncated: true });
}
