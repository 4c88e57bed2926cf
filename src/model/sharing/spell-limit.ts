import prettyMs from 'pretty-ms';
import { formatSize } from '../units.js';

/** A value of the policy with its unit, as a policy file would have it. */
export function spellLimit(name: string, value: number | string | boolean): string {
  if (typeof value !== 'number' || value === 0) return String(value);
  if (name === 'max_memory' || name === 'max_storage') return formatSize(value);
  return /time|hold|grace|half_life/.test(name) ? prettyMs(value * 1000) : String(Number(value.toFixed(2)));
}
