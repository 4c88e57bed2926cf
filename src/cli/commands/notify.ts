import { text } from 'node:stream/consumers';
import { Client } from '../../client/sdk/client.js';
import { invalid } from '../../model/refusal.js';
import { shorten } from '../../model/requests/summary.js';
import { describeDelivery } from '../notification-rows.js';
import { type JsonOption, print, printJson, say, shortId } from '../output.js';
import { age, printTable } from '../table.js';

export async function status(options: JsonOption): Promise<void> {
  const { notifications } = new Client();
  const [to, items] = await Promise.all([notifications.recipients(), notifications.list()]);
  if (options.json) return printJson({ to, items });
  print(
    to.length > 0 ? `Stored: ${to.join(', ')}` : 'Nothing is stored; "berth notify set" stores an address or a URL.',
  );
  if (items.length === 0) return;
  print('');
  printTable([
    ['ID', 'NAME', 'MESSAGE', 'CREATED', 'TO', 'DELIVERY'],
    ...items.map((item) => [
      shortId(item.subject_uuid),
      shorten(item.name, 40),
      item.status,
      age(item.created_at),
      item.shown_recipient,
      describeDelivery(item),
    ]),
  ]);
}

export async function set(words: string[], options: JsonOption): Promise<void> {
  const piped = words.includes('-') ? (await text(process.stdin)).split(/\s+/).filter(Boolean) : [];
  const recipients = [...words.filter((word) => word !== '-'), ...piped];
  if (recipients.length === 0)
    throw invalid('stdin had no address or URL; "berth notify clear" removes the stored ones');
  const to = await new Client().notifications.setRecipients(recipients);
  if (options.json) printJson({ to });
  else say(`a job with "--notify end" now tells ${to.join(', ')}`);
}

export async function clear(): Promise<void> {
  await new Client().notifications.setRecipients([]);
}
