import { z } from 'zod';
import { STATUSES } from '../requests/states.js';
import { MIB } from '../units.js';
import { flag, numeric, text } from '../validation.js';

/** Room for the manifest of about a million files. */
export const MAX_BODY_BYTES = 64 * MIB;
export const MAX_PAGE_SIZE = 1000;

const OPERATORS = [
  '=',
  '!=',
  '<',
  '<=',
  '>',
  '>=',
  'like',
  'ilike',
  'in',
  'not in',
  'exists',
  'contains',
  'is_a',
] as const;

const scalar = z.union([text, z.number(), z.boolean(), z.null()]);

export const filterSchema = z.tuple([
  z.union([text, z.array(text).min(1).max(20)], { error: 'expected an attribute' }),
  z.enum(OPERATORS),
  z.union([scalar, z.array(scalar).max(10_000)], { error: 'expected a value or a list of values' }),
]);

/** `[attribute, operator, operand]`, such as `['state', '=', 'Final']`. */
export type Filter = z.output<typeof filterSchema>;

/** Each filter makes a query's expression one level deeper, and SQLite limits the depth. */
const MAX_FILTERS = 100;

const filterList = z.array(filterSchema).max(MAX_FILTERS);

const equalities = z
  .record(text, z.union([scalar, z.array(scalar)]))
  .refine((where) => Object.keys(where).length <= MAX_FILTERS, `has more than the limit of ${MAX_FILTERS} attributes`);

/** A request's `filters`. A single filter is accepted in place of a list. */
export const requestFiltersSchema = z.preprocess(
  (value) => (Array.isArray(value) && typeof value[0] === 'string' ? [value] : value),
  filterList,
) as unknown as z.ZodType<Filter[], Filter[] | Filter>;

/** In a query string, a list arrives as JSON text. */
function jsonText<Schema extends z.ZodType>(schema: Schema, otherwise: (text: string) => unknown = (same) => same) {
  return z.preprocess((value) => {
    if (typeof value !== 'string') return value;
    try {
      return JSON.parse(value);
    } catch {
      return otherwise(value);
    }
  }, schema);
}

const names = jsonText(z.array(z.string()).max(100), (list) => list.split(',').map((name) => name.trim()));

export const listQuerySchema = z.object({
  filters: jsonText(filterList).default([]),
  where: jsonText(equalities).default({}).describe('Attributes and the values that they equal.'),
  include_trash: flag.default(false),
  status: names
    .pipe(z.array(z.enum(STATUSES)).min(1))
    .optional()
    .describe('For requests: any of these.'),
  runner: text.optional().describe('For requests: where the latest container runs or ran.'),
  order: names.default([]).describe('Such as ["created_at desc"].'),
  select: names.optional(),
  limit: numeric
    .pipe(z.int().min(0))
    .default(100)
    .transform((limit) => Math.min(limit, MAX_PAGE_SIZE)),
  offset: numeric.pipe(z.int().min(0)).default(0),
  count: z.enum(['exact', 'none']).default('exact'),
});

export type ListQuery = z.output<typeof listQuerySchema>;
