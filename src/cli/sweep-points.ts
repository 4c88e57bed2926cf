import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { invalid } from '../model/refusal.js';
import { withHome } from './local-path.js';
import { splitSpec } from './mount-spec.js';

export interface SweepFlags {
  values?: string[];
  files?: string;
}

/** One job of a sweep. */
export interface Point {
  /** Unique within the sweep. Also the name of the job's folder of results. */
  label: string;
  values: Record<string, string>;
  /** A local file, and where the job finds it. */
  file?: { local: string; path: string };
}

const MAX_POINTS = 10_000;

/** Every combination of the parameters' values, once for each input file. */
export function pointsOf({ values = [], files }: SweepFlags): Point[] {
  if (values.length === 0 && !files) throw invalid('a sweep needs --values or --files');
  let points: Point[] = files ? filesOf(files) : [{ label: '', values: {} }];
  for (const spec of values) {
    const [, name, list] = /^([A-Za-z_]\w*)=(.+)$/s.exec(spec) ?? [];
    if (!name || !list) throw invalid(`--values: expected NAME=A,B,C or NAME=1..10, got "${spec}"`);
    if (name in (points[0]?.values ?? {}) || (files && name === 'FILE'))
      throw invalid(`--values: ${name} is given twice`);
    const options = [...new Set(list.split(',').flatMap(expandRange))];
    if (points.length * options.length > MAX_POINTS) throw invalid(`a sweep has at most ${MAX_POINTS} jobs`);
    points = points.flatMap((point) =>
      options.map((value) => ({
        ...point,
        label: [point.label, `${name}=${value.replace(/[%/]/g, encodeURIComponent)}`].filter(Boolean).join(','),
        values: { ...point.values, [name]: value },
      })),
    );
  }
  return points;
}

/** `{NAME}` becomes the value. A file's name may hold anything, so `{FILE}` is replaced only as a whole argument. */
export function commandAt({ values, file }: Point, command: string[]): string[] {
  return command.map((word) => {
    if (file && word === '{FILE}') return file.path;
    if (file && /(?<!\$)\{FILE\}/.test(word))
      throw invalid('{FILE} has to be an argument of its own; in a script, use "$FILE"');
    return word.replace(/(?<!\$)\{(\w+)\}/g, (placeholder, name: string) =>
      Object.hasOwn(values, name) ? String(values[name]) : placeholder,
    );
  });
}

function expandRange(item: string): string[] {
  const [, first, last] = /^(-?\d+)\.\.(-?\d+)$/.exec(item) ?? [];
  if (first === undefined) return [item];
  const length = Number(last) - Number(first) + 1;
  if (length < 1 || length > MAX_POINTS)
    throw invalid(`--values: ${item} has to rise, by fewer than ${MAX_POINTS} steps`);
  return Array.from({ length }, (_, index) => String(Number(first) + index));
}

function filesOf(spec: string): Point[] {
  const { local, path } = splitSpec(spec);
  const folder = existsSync(local) ? local : withHome(local);
  const target = path.replace(/(?<=.)\/+$/s, '');
  if (!folder) throw invalid(`--files: expected FOLDER:/path, got "${spec}"`);
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) throw invalid(`--files: ${folder} is not a folder`);
  const names = readdirSync(folder)
    .filter((name) => !name.startsWith('.'))
    .sort();
  if (names.length === 0) throw invalid(`--files: ${folder} is empty`);
  return names.map((name) => ({
    label: name,
    values: {},
    file: { local: join(folder, name), path: `${target}/${name}` },
  }));
}
