import type { NotifyEvent, NotifyInput } from '../model/notifications/notify.js';
import { invalid } from '../model/refusal.js';

export interface NotifyFlags {
  notify?: string[];
}

const EVENTS: readonly NotifyEvent[] = ['start', 'end', 'failure'];

/** Each value is a list of events and recipients, with commas. A URL may have commas itself, so it ends its list. */
export function notifyOf({ notify }: NotifyFlags): NotifyInput | undefined {
  if (!notify) return undefined;
  const on: NotifyEvent[] = [];
  const to: string[] = [];
  for (const word of notify.flatMap((value) => value.match(/[^,]*:\/\/.*|[^,]+/gs) ?? [''])) {
    const item = word.trim();
    const event = EVENTS.find((name) => name === item.toLowerCase());
    if (event) on.push(event);
    else if (/@|:\/\//.test(item)) to.push(item);
    else
      throw invalid(`--notify: expected start, end, failure, an e-mail address or a URL with https://, got "${item}"`);
  }
  return { ...(on.length > 0 && { on: [...new Set(on)] }), ...(to.length > 0 && { to }) };
}
