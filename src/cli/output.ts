import { ApiError, AuthenticationError } from '../client/errors.js';

export const BERTH_FAILED = 125;

export interface JsonOption {
  json?: boolean;
}

/** Writes a result to stdout. */
export function print(line: string): void {
  process.stdout.write(`${line}\n`);
}

export function printJson(value: unknown): void {
  print(JSON.stringify(value, null, 2));
}

export function printRecord(record: { uuid: string }, options: JsonOption): void {
  if (options.json) printJson(record);
  else print(record.uuid);
}

export function printRecords(records: { uuid: string }[], options: JsonOption): void {
  if (options.json) printJson(records);
  else for (const { uuid } of records) print(uuid);
}

/** Writes a message that is not a result to stderr. */
export function say(message: string): void {
  process.stderr.write(`berth: ${message.split('\n').map(harmless).join('\n       ')}\n`);
}

/** Makes text from a user or a job safe to print: no terminal control characters remain. */
export function harmless(text: string): string {
  return text.replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, (character) => {
    const escaped = JSON.stringify(character).slice(1, -1);
    return escaped === character ? `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}` : escaped;
  });
}

/** Enough of a uuid to be unique in practice, and accepted wherever an id is. */
export const shortId = (uuid: string) => uuid.slice(-10);

/** Does something for each id. One that fails is reported, and does not stop the rest. */
export async function forEachId<T>(ids: string[], work: (id: string) => Promise<T>): Promise<T[]> {
  const results: T[] = [];
  for (const id of ids) {
    try {
      results.push(await work(id));
    } catch (error) {
      if (!(error instanceof ApiError) || error instanceof AuthenticationError) throw error;
      say(error.message);
      process.exitCode = 1;
    }
  }
  return results;
}
