import { readdirSync, readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { sum } from '../cpu.js';

const MS_PER_TICK = 10;

/** The processes in a mounted `/proc`. Each one's `cpu` is in milliseconds, and includes its children that have ended. */
export function processesIn(proc) {
  return readdirSync(proc)
    .filter((name) => /^\d+$/.test(name))
    .flatMap((name) => {
      try {
        const fields = readFileSync(`${proc}/${name}/stat`, 'utf8').replace(/.*\) /s, '').split(' ').map(Number);
        const cpu = sum(fields.slice(11, 15)) * MS_PER_TICK;
        return { folder: `${proc}/${name}`, pid: Number(name), parent: fields[1], cpu };
      } catch {
        // The process has just ended.
        return [];
      }
    });
}

/** The processes with these pids, and all their descendants. */
export function treesOf(processes, pids) {
  const tree = processes.filter(({ pid }) => pids.includes(pid));
  for (const { pid } of tree) tree.push(...processes.filter(({ parent }) => parent === pid));
  return tree;
}

/** A page that several processes share is counted once in all. */
export async function mebibytesOf(processes) {
  let kibibytes = 0;
  for (const { folder } of processes) {
    const rollup = await readFile(`${folder}/smaps_rollup`, 'utf8').catch(() => '');
    kibibytes += Number(/Pss:\s+(\d+)/.exec(rollup)?.[1] ?? 0);
  }
  return kibibytes / 1024;
}
