import { printable, SlurmError } from './command.js';

// The tables of `squeue` and `sinfo`, which share their two kinds of format.

/** Its name for `--Format`, its letter for `--format`, its heading and its value. */
export type Field<Row> = [name: string, letter: string, heading: string, value: (row: Row) => string | number];

export interface Column<Row> {
  field: Field<Row> | undefined;
  width: number;
  isRight: boolean;
  suffix: string;
}

const LONG_FORMAT_WIDTH = 20;

/** Reads `--format`, as in `%.18i %j`. */
export function parseFormat<Row>(format: string, fields: readonly Field<Row>[]): Column<Row>[] {
  const all = fields.flatMap(([, letter]) => (letter ? `%${letter}` : [])).join('|');
  const [, before = '', rest = ''] = /^((?:[^%]|%%)*)(.*)$/s.exec(format === '%all' ? all : format) ?? [];
  const columns = [...rest.matchAll(/%(\.?)-?(\d{0,4})#?([^%])((?:[^%]|%%)*)/gs)].map(
    ([, dot, width, letter, suffix = '']) => {
      const field = fields.find(([, own]) => own === letter);
      if (!field) throw new SlurmError(`Invalid format specification: ${letter}`);
      return { field, width: Number(width), isRight: Boolean(dot), suffix };
    },
  );
  return [{ field: undefined, width: 0, isRight: false, suffix: before }, ...columns].map((column) => ({
    ...column,
    suffix: column.suffix.replaceAll('%%', '%'),
  }));
}

/** Reads `--Format`, as in `jobid,name:.30`. */
export function parseLongFormat<Row>(format: string, fields: readonly Field<Row>[]): Column<Row>[] {
  return format.split(',').map((part) => {
    const [, name = '', colon, dot, width, suffix = ''] = /^([^:]*)(?:(:)(\.?)(\d*)(.*))?$/s.exec(part) ?? [];
    const field = fields.find(([own]) => own === name.trim().toLowerCase());
    if (!field) throw new SlurmError(`Invalid format specification: ${name}`);
    return { field, width: colon ? Number(width) : LONG_FORMAT_WIDTH, isRight: Boolean(dot), suffix };
  });
}

export function tableOf<Row>(columns: readonly Column<Row>[], rows: readonly Row[], hasHeading: boolean): string[] {
  const lineOf = (textOf: (field: Field<Row>) => string) =>
    columns
      .map(({ field, width, isRight, suffix }) => {
        const text = field ? printable(textOf(field)) : '';
        const cut = width > 0 ? text.slice(0, width) : text;
        return (isRight ? cut.padStart(width) : cut.padEnd(width)) + suffix;
      })
      .join('');
  return [
    ...(hasHeading ? [lineOf(([, , heading]) => heading)] : []),
    ...rows.map((row) => lineOf(([, , , value]) => String(value(row)))),
  ];
}

/** A comparison for `--sort`, as in `P,-t`. */
export function sortingOf<Row>(keys: string, fields: readonly Field<Row>[]): (a: Row, b: Row) => number {
  const steps = [...keys.matchAll(/([+-]?)([A-Za-z])/g)].flatMap(([, sign, letter]) => {
    const value = fields.find(([, own]) => own === letter)?.[3];
    return value ? { value, direction: sign === '-' ? -1 : 1 } : [];
  });
  const padded = (value: string | number) => String(value).replace(/\d+/g, (digits) => digits.padStart(16, '0'));
  return (a, b) => {
    for (const { value, direction } of steps) {
      const [one, other] = [padded(value(a)), padded(value(b))];
      if (one !== other) return one < other ? -direction : direction;
    }
    return 0;
  };
}
