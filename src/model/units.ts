const SIZE_UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
export const MIB = 2 ** 20;
export const GIB = 2 ** 30;

/** Bytes from `4g`, `4 GB` or `4 GiB`. As with Docker, every unit is a power of 1024. */
export function parseSize(text: string): number | undefined {
  const match = /^(\d+(?:\.\d+)?)\s*(?:([kmgt])(?:i?b|i)?|b)?$/i.exec(text.trim());
  if (!match) return undefined;
  const power = 'kmgt'.indexOf(match[2]?.toLowerCase() ?? '-') + 1;
  const bytes = Math.round(Number(match[1]) * 1024 ** power);
  return Number.isSafeInteger(bytes) ? bytes : undefined;
}

export function formatSize(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), SIZE_UNITS.length - 1);
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${SIZE_UNITS[power]}`;
}

const MS_PER_UNIT: Record<string, number> = { ms: 1, s: 1e3, m: 60e3, h: 3600e3, d: 86400e3 };
const DURATION_PART = /(\d+(?:\.\d+)?) ?(ms|s|m|h|d) ?/g;

/** Rewrites Slurm's `M:S`, `H:M:S`, `D-H`, `D-H:M` and `D-H:M:S`, and a bare number of seconds, with units. */
function withUnits(text: string): string {
  if (/^\d+(\.\d+)?$/.test(text)) return `${text}s`;
  if (!/^(\d+-)?\d+(:\d+){0,2}$/.test(text)) return text;
  const parts = text.split(/[-:]/);
  const units = text.includes('-') ? 'dhms' : 'hms'.slice(-parts.length);
  return parts.map((part, index) => `${part}${units[index]}`).join('');
}

/** Milliseconds from `90s`, `1h30m` or `01:30:00`. A bare number is seconds. Undefined if it is not a duration. */
export function parseDuration(text: string): number | undefined {
  const spelled = withUnits(text.trim());
  if (spelled === '' || spelled.replace(DURATION_PART, '') !== '') return undefined;
  let total = 0;
  for (const [, amount, unit = ''] of spelled.matchAll(DURATION_PART)) {
    total += Number(amount) * (MS_PER_UNIT[unit] ?? 0);
  }
  return Math.round(total);
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : noun.endsWith('s') ? 'es' : 's'}`;
}
