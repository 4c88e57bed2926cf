import { Client } from '../../client/sdk/client.js';
import { shellWord } from '../../model/requests/summary.js';
import { harmless, type JsonOption, print } from '../output.js';

export async function events(options: JsonOption & { follow?: boolean; last: string }): Promise<void> {
  for await (const event of new Client().sharing.events(options)) {
    const { time, type, ...details } = event;
    const words = Object.entries(details).flatMap(([name, value]) =>
      value === null ? [] : `${name}=${shellWord(String(value))}`,
    );
    print(options.json ? JSON.stringify(event) : harmless([`${time.slice(0, 19)}Z`, type, ...words].join(' ')));
  }
}
