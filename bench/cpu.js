import { readFileSync } from 'node:fs';

export const ROLES = ['supervisor', 'temporal', 'relay', 'control', 'runner'];
const MS_PER_TICK = 10;

export const sum = (values) => values.reduce((a, b) => a + b, 0);

/** The milliseconds of CPU that a process has used itself. */
export function cpuOf(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').replace(/.*\) /s, '').split(' ');
  return sum(fields.slice(11, 13).map(Number)) * MS_PER_TICK;
}

/** The milliseconds of CPU that the whole machine has used. */
export function cpuOfMachine() {
  const [user, nice, system, , , irq, softirq] = readFileSync('/proc/stat', 'utf8').split(/\s+/).slice(1).map(Number);
  return sum([user, nice, system, irq, softirq]) * MS_PER_TICK;
}
