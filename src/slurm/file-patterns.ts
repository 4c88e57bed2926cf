import { posix } from 'node:path';
import type { Job } from './jobs.js';

/** What Slurm writes for `%a` in a job that is no array. */
const NO_INDEX = 4_294_967_294;

/** The values of the letters in a file's name. A letter without one stays as it is. */
export type PatternValues = Partial<
  Record<'A' | 'a' | 'j' | 'J' | 'N' | 'n' | 's' | 't' | 'u' | 'x', string | number | undefined>
>;

/** A backslash anywhere turns the patterns off. */
export function fillPattern(pattern: string, values: PatternValues): string {
  if (pattern.includes('\\')) return pattern.replaceAll('\\', '');
  const all: Record<string, string | number | undefined> = { ...values, a: values.a ?? NO_INDEX, '%': '%' };
  return pattern.replace(/%(\d*)([AajJNnstux%])/g, (whole, width: string, letter: string) => {
    const value = String(all[letter] ?? whole);
    return /^\d+$/.test(value) && letter !== 'x' ? value.padStart(Math.min(Number(width), 10), '0') : value;
  });
}

export function filePathOf({ head, details, name, user }: Job, stream: 'output' | 'error'): string {
  const pattern = details[stream] ?? details.output;
  if (!pattern) return '(null)';
  const { job_number: j, array_number: A, array_index: a } = head;
  const values = { j, J: j, A, a: a ?? undefined, x: name, u: user, s: 'batch', t: 0, n: 0 };
  return posix.resolve(details.work_dir ?? '/', fillPattern(pattern, values));
}
