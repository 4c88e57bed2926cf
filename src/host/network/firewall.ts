import { createHash } from 'node:crypto';
import { runTool } from './ip.js';

/** The built-in chains that Berth hooks into, with their tables. */
const HOOKS = { INPUT: 'filter', FORWARD: 'filter', POSTROUTING: 'nat', PREROUTING: 'raw' } as const;

export type Rules = Partial<Record<keyof typeof HOOKS, string[]>>;

/**
 * Keeps one part of Berth's rules in chains of its own, and removes those for which no rules are given.
 * A table changes in one step, so traffic never meets half of the rules.
 */
export async function ensureRules(part: 'HUB' | 'RUNNER' | 'NAT', rules: Rules): Promise<void> {
  const saved = await runTool('iptables-save', []);
  for (const [hook, table] of Object.entries(HOOKS)) {
    const present = (saved.split(/^\*/m).find((text) => text.startsWith(`${table}\n`)) ?? '').split('\n');
    const changes = changesFor(`BERTH-${part}-${hook}`, hook, rules[hook as keyof Rules] ?? [], present);
    if (changes.length > 0)
      await runTool('iptables-restore', ['--noflush', '--wait'], [`*${table}`, ...changes, 'COMMIT', ''].join('\n'));
  }
}

function changesFor(chain: string, hook: string, wanted: string[], present: string[]): string[] {
  const exists = present.some((line) => line.startsWith(`:${chain} `));
  const hooked = present.filter((line) => line.startsWith(`-A ${hook} `));
  const jump = `${hook} -j ${chain}`;
  const unhook = hooked.filter((line) => line === `-A ${jump}`).map(() => `-D ${jump}`);
  if (wanted.length === 0) return exists ? [...unhook, `-F ${chain}`, `-X ${chain}`] : [];

  // iptables normalises a rule's text, so each rule is identified by a digest in its comment.
  const marks = present.filter((line) => line.startsWith(`-A ${chain} `)).map((line) => /berth:\w+/.exec(line)?.[0]);
  const isRight = marks.join() === wanted.map(markOf).join();
  const refill = isRight
    ? []
    : [`:${chain} - [0:0]`, ...wanted.map((rule) => `-A ${chain} -m comment --comment ${markOf(rule)} ${rule}`)];

  // Berth's chain must come after the site's DOCKER-USER and before Docker's other chains, which Docker moves to the
  // top.
  const firstOther = hooked.findIndex((line) => !/ -j (DOCKER-USER|BERTH-[\w-]+)$/.test(line));
  const isInPlace = (firstOther < 0 ? hooked : hooked.slice(0, firstOther)).includes(`-A ${jump}`);
  const place = hooked[0]?.endsWith('DOCKER-USER') ? 2 : 1;
  return [...refill, ...(isInPlace ? [] : [...unhook, `-I ${hook} ${place} -j ${chain}`])];
}

const markOf = (rule: string) => `berth:${createHash('sha256').update(rule).digest('hex').slice(0, 12)}`;

/** Allows outbound traffic from a bridge, and the replies. Docker's own rules govern traffic to its other bridges. */
export function outboundRules(bridge: string): string[] {
  return [
    `-i ${bridge} -o docker0 -j RETURN`,
    `-i ${bridge} -o br-+ -j RETURN`,
    `-i ${bridge} -j ACCEPT`,
    `-o ${bridge} -m conntrack --ctstate RELATED,ESTABLISHED -j ACCEPT`,
  ];
}

export function guardRules(link: string, guarded: readonly { address: string; port: number }[]): string[] {
  return guarded.map(({ address, port }) => `-i ${link} -d ${address} -p tcp --dport ${port} -j DROP`);
}
