/** Something that happened. `user` decides who may read it. */
export interface Happening {
  type: string;
  user?: string;
  [detail: string]: string | number | boolean | string[] | null | undefined;
}

export type BerthEvent = Happening & { time: string; truncated?: true };

/** With its newline. A write of this size is never mixed with another's. */
export const MAX_EVENT_BYTES = 4096;

/** One line of JSON. If that is too long, its longest value is halved until it fits. */
export function eventLine(event: BerthEvent): string {
  const line = `${JSON.stringify(event)}\n`;
  if (Buffer.byteLength(line) <= MAX_EVENT_BYTES) return line;
  const lengthOf = (value: unknown) => JSON.stringify(value ?? '').length;
  const [name, value] = Object.entries(event).reduce((a, b) => (lengthOf(b[1]) > lengthOf(a[1]) ? b : a));
  const characters = [...String(value)];
  const cut = `${characters.slice(0, Math.min(characters.length / 2, MAX_EVENT_BYTES)).join('')}…`;
  return eventLine({ ...event, [name]: cut, truncated: true });
}
