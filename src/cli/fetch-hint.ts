import { resolve } from 'node:path';
import { say, shortId } from './output.js';

/** The command that fetches a request's output. Without a destination it has a placeholder. */
export function fetchCommand(uuid: string, destination: string | undefined): string {
  return `berth get ${shortId(uuid)} ${destination ? quoted(resolve(destination)) : 'DEST'}`;
}

/** Says that work goes on without this process, and how to fetch what it writes. */
export function sayGoesOn(uuid: string, commands: string[]): void {
  const how = commands.length > 0 ? `; once it has ended, fetch the output with:\n${commands.join('\n')}` : '';
  say(`job ${shortId(uuid)} goes on${how}`);
}

let isWatching = false;

/**
 * Calls `tell` if the process leaves before `follow` has finished: by an error, an exit or one of `signals`. Of nested
 * calls, only the outermost tells.
 */
export async function tellIfLeft<T>(tell: () => void, signals: NodeJS.Signals[], follow: () => Promise<T>): Promise<T> {
  if (isWatching) return follow();
  isWatching = true;
  const onSignal = (signal: NodeJS.Signals) => {
    tell();
    // A fetch that is under way has a listener too, which cleans up and then ends the process.
    if (process.listenerCount(signal) === 0) process.kill(process.pid, signal);
  };
  process.once('exit', tell);
  for (const signal of signals) process.once(signal, onSignal);
  try {
    const result = await follow();
    process.off('exit', tell);
    return result;
  } finally {
    isWatching = false;
    for (const signal of signals) process.off(signal, onSignal);
  }
}

function quoted(text: string): string {
  if (process.platform === 'win32') return `"${text}"`;
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
