import { closest, distance } from 'fastest-levenshtein';
import { z } from 'zod';
import { invalid, shown } from './refusal.js';

import { normalTimestamp } from './time.js';
import { parseDuration, parseSize } from './units.js';

/**
 * Parses input from outside. The first fault becomes one sentence that starts with the field's name. A large input can
 * be parsed in pieces: first `shallow`, and then each piece with its path as `at`.
 */
export function validate<Schema extends z.ZodType>(
  schema: Schema,
  input: unknown,
  { at = [], shallow = false }: { at?: PropertyKey[]; shallow?: boolean } = {},
): z.output<Schema> {
  if (!shallow) checkNesting(input, [...at]);
  const result = schema.safeParse(input, { error: explain });
  if (result.success) return result.data;
  const { issues } = result.error;
  // A misspelt field also leaves a required one missing, so report the unknown field first.
  const issue = issues.find(({ code }) => code === 'unrecognized_keys') ?? issues[0];
  const field = fieldName([...at, ...(issue?.path ?? [])]);
  throw invalid(field ? `${field}: ${issue?.message}` : String(issue?.message));
}

const MAX_NESTING = 64;

/** Limits nesting, since deeper data would overflow the stack of any recursive code that reads it. */
function checkNesting(value: unknown, path: PropertyKey[]): void {
  if (typeof value !== 'object' || value === null) return;
  if (path.length >= MAX_NESTING)
    throw invalid(`${fieldName(path.slice(0, 2))}: is nested more than ${MAX_NESTING} deep`);
  for (const [key, inner] of Object.entries(value)) {
    path.push(key);
    checkNesting(inner, path);
    path.pop();
  }
}

export function fieldName(path: readonly PropertyKey[]): string {
  const parts = path.map((key) => {
    if (typeof key === 'string' && /^[A-Za-z_]\w{0,80}$/.test(key)) return `.${key}`;
    return `[${shown(key)}]`;
  });
  return parts.join('').replace(/^\./, '');
}

export function suggestion(word: string, known: readonly string[]): string {
  const typed = word.slice(0, 80).toLowerCase();
  const nearest = closest(typed, known);
  const meant =
    nearest && distance(typed, nearest.toLowerCase()) <= Math.max(2, typed.length / 3)
      ? nearest
      : known.find((name) => typed.length >= 3 && name.includes(typed));
  return meant ? `; did you mean "${meant}"?` : '';
}

const TYPE_NAMES: Record<string, string> = {
  string: 'text',
  int: 'a whole number',
  number: 'a number',
  boolean: 'true or false',
  array: 'a list',
  tuple: 'a list',
  object: 'an object',
  record: 'an object',
};

function explain(issue: z.core.$ZodRawIssue): string | undefined {
  switch (issue.code) {
    case 'invalid_type': {
      if (issue.input === undefined) return 'is required';
      const needsQuotes = issue.expected === 'string' && ['number', 'boolean'].includes(typeof issue.input);
      const expected = TYPE_NAMES[issue.expected] ?? issue.expected;
      return `expected ${expected}, got ${typeOf(issue.input)}${needsQuotes ? '; put it in quotes' : ''}`;
    }
    case 'unrecognized_keys': {
      const [key = ''] = issue.keys;
      const known = issue.inst instanceof z.ZodObject ? Object.keys(issue.inst.shape) : [];
      return `unknown field ${shown(key)}${suggestion(key, known)}`;
    }
    case 'invalid_value':
      return `expected ${issue.values.map(shown).join(' or ')}, got ${shown(issue.input)}`;
    case 'invalid_key':
      return issue.issues[0]?.message;
    case 'too_small':
      return issue.origin === 'number' ? `must be at least ${issue.minimum}, got ${issue.input}` : 'must not be empty';
    case 'too_big':
      return issue.origin === 'number'
        ? `must be at most ${issue.maximum}, got ${issue.input}`
        : `is too long: the limit is ${issue.maximum}`;
    default:
      return undefined;
  }
}

/** Names the type and not the value, which may be a secret. */
function typeOf(value: unknown): string {
  if (value === null) return 'null';
  if (typeof value === 'number' && !Number.isInteger(value)) return 'a fraction';
  return TYPE_NAMES[Array.isArray(value) ? 'array' : typeof value] ?? typeof value;
}

/** Text that a database column, an argument list and an environment can all carry unchanged. */
export const text = z
  .string()
  .refine((value) => !value.includes('\0'), 'must not contain a NUL character')
  .refine((value) => !/\p{Surrogate}/u.test(value), 'must be valid Unicode');

/** RFC 3339, also with a space for the T or no colon in the offset, as `date` and databases print it. */
export const time = z
  .string()
  .transform((value) => value.replace(/^(\S{10}) /, '$1T').replace(/ ?([+-]\d\d):?(\d\d)$/, '$1:$2'))
  .pipe(z.iso.datetime({ offset: true, error: 'expected a time with its zone, such as 2030-01-31T12:00:00Z' }))
  .transform(normalTimestamp);

/** A number, or text that `parse` converts to a number. */
function spelledNumber(parse: (text: string) => number | undefined, expected: string) {
  const complaint = (input: unknown) =>
    input === undefined ? 'is required' : `expected ${expected}, got ${shown(input)}`;
  return z.union([z.number(), z.string()], { error: ({ input }) => complaint(input) }).transform((value, context) => {
    const parsed = typeof value === 'number' ? value : parse(value);
    if (parsed === undefined) context.addIssue({ code: 'custom', message: complaint(value) });
    return parsed ?? z.NEVER;
  });
}

export const numeric = spelledNumber(
  (value) => (/^-?\d+(\.\d+)?$/.test(value) ? Number(value) : undefined),
  'a number',
);

export const size = spelledNumber(parseSize, 'a size such as 512m or 4 GiB').pipe(z.int().min(0));

const MAX_SECONDS = 100 * 365 * 86400;

export const seconds = spelledNumber((value) => {
  const milliseconds = parseDuration(value);
  return milliseconds === undefined ? undefined : milliseconds / 1000;
}, 'a duration such as 90s or 2h').pipe(z.number().min(0).max(MAX_SECONDS));

/** A boolean as a query string or an environment variable spells it. */
export const flag = z.union([z.boolean(), z.stringbool()], { error: 'expected true or false' });

/** The names of users, groups and runners go into labels, task queues and paths. */
export const plainName = z
  .string()
  .regex(/^[a-z0-9][a-z0-9._-]{0,62}$/i, 'expected up to 63 letters, digits, dots, hyphens or underscores');

export const login = z.string().regex(/^\w[\w.@-]{0,63}$/, 'expected the name of a Unix account');

export { shown };
