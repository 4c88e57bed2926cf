import type { Command } from 'commander';
import { type Expected, expectedAt } from '../completion/expected.js';
import { SCRIPTS } from '../completion/scripts.js';
import { quotedForBash, splitLine } from '../completion/shell-words.js';
import { harmless, print } from '../output.js';

/** The shell is blocked meanwhile. */
const SERVER_TIMEOUT_MS = 2000;

export function completion(shell: keyof typeof SCRIPTS): void {
  print(SCRIPTS[shell]);
}

/** Answers a completion script. Bash also passes the text that it will replace, which begins after any `=` or `:`. */
export async function complete(line: string, replaced: string | undefined, _: unknown, { parent }: Command) {
  const { words, quote } = splitLine(line);
  const current = words.at(-1) ?? '';
  const expected = expectedAt(parent as Command, words.slice(1, -1), current);
  if (expected.kind === 'files') return print('files');

  // A failure has nowhere to be shown, in the middle of the line that the user is typing.
  const offered = await wordsFor(expected, current.slice(expected.lead.length)).catch(() => []);
  const matches = offered
    .map((word) => expected.lead + word)
    .filter((word) => word.startsWith(current) && harmless(word) === word);
  if (replaced === undefined) return print(['words', ...matches].join('\n'));
  const kept = current.length - splitLine(replaced, quote).words.join(' ').length;
  print(['words', ...matches.map((word) => quotedForBash(word.slice(kept), quote))].join('\n'));
}

async function wordsFor(expected: Exclude<Expected, { kind: 'files' }>, prefix: string): Promise<readonly string[]> {
  if (expected.kind === 'words') return expected.words;
  const [{ Http }, { findConnection }] = await Promise.all([
    import('../../client/http.js'),
    import('../../client/local/home.js'),
  ]);
  const http = new Http(findConnection({}));
  const call = { signal: AbortSignal.timeout(SERVER_TIMEOUT_MS), retryTimeoutMs: 0 };
  if (expected.kind === 'workspaces') {
    const { items } = await http.json<{ items: { name: string }[] }>('GET', '/berth/v1/workspaces', call);
    return items.map(({ name }) => name);
  }
  const query = { prefix, types: expected.types.join(',') };
  return (await http.json<{ names: string[] }>('GET', '/berth/v1/names', { ...call, query })).names;
}
