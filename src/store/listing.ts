import { type Expression, type SelectQueryBuilder, type SqlBool, sql } from 'kysely';
import type { z } from 'zod';
import type { Filter, ListQuery } from '../model/listing.js';
import type { Page } from '../model/records.js';
import { invalid } from '../model/refusal.js';
import { normalTimestamp } from '../model/time.js';
import { shown, suggestion } from '../model/validation.js';
import { BOOLEAN_COLUMNS, JSON_COLUMNS, type Tables } from './tables.js';

/** Fields of a record that are worked out when it is read, and so cannot be searched. */
const DERIVED = new Set(['kind', 'status', 'attempts', 'waiting_reason', 'manifest_text']);
const NUMBERS = /^(priority|exit_code|lock_count|container_count|container_count_max|file_count|file_size_total)$/;

/** One page of the rows that `visible` selects. `view` turns rows into records. */
export async function listPage<Table extends keyof Tables, Item extends object>(
  visible: SelectQueryBuilder<Tables, Table, object>,
  query: ListQuery,
  of: { kind: string; record: z.ZodObject; view: (rows: Tables[Table][]) => Item[] | Promise<Item[]> },
): Promise<Page<Item>> {
  const fields = Object.keys(of.record.shape);
  const columns = fields.filter((field) => !DERIVED.has(field) && !JSON_COLUMNS.has(field));
  const selected = query.select?.map((field) => known('select', field, fields));
  const matching = query.filters.reduce((rows, filter) => rows.where(condition(filter, columns)), visible);
  const ordered = orderOf(query.order, columns).reduce(
    (rows, [column, direction]) => rows.orderBy(sql.ref(column), direction),
    matching,
  );
  const rows = await ordered.selectAll().limit(query.limit).offset(query.offset).execute();
  const items = await of.view(rows as Tables[Table][]);
  const page = {
    kind: `arvados#${of.kind}List`,
    items: selected ? items.map((item) => only(item, ['kind', ...selected])) : items,
    offset: query.offset,
    limit: query.limit,
  };
  if (query.count === 'none') return page;
  const [total] = await matching.select(sql<number>`count(*)`.as('total')).execute();
  return { ...page, items_available: Number((total as { total: number }).total) };
}

function condition([attribute, operator, operand]: Filter, columns: string[]): Expression<SqlBool> {
  const column = sql.ref(known('filters', attribute, columns));
  const takesList = operator === 'in' || operator === 'not in';
  if (takesList !== Array.isArray(operand)) {
    throw invalid(`filters: "${operator}" on ${attribute} takes ${takesList ? 'a list' : 'a single value'}`);
  }
  if (Array.isArray(operand)) {
    const values = operand.map((value) => comparable(attribute, value));
    if (values.length === 0) return sql.lit(operator !== 'in');
    const isIn = sql<SqlBool>`${column} in (${sql.join(values)})`;
    return operator === 'in' ? isIn : sql`(${column} is null or not ${isIn})`;
  }
  if (operand === null) {
    if (operator !== '=' && operator !== '!=') throw invalid(`filters: "${operator}" cannot compare with null`);
    return operator === '=' ? sql`${column} is null` : sql`${column} is not null`;
  }
  if (operator === 'like') return sql`cast(${column} as text) like ${String(operand)} escape '\\'`;
  if (operator === 'ilike') return sql`lower(cast(${column} as text)) like lower(${String(operand)}) escape '\\'`;
  const value = comparable(attribute, operand);
  if (operator === '!=') return sql`(${column} is null or ${column} <> ${value})`;
  return sql`${column} ${sql.raw(operator)} ${value}`;
}

/** The operand in the form that the column is stored in. */
function comparable(column: string, value: string | number | boolean | null): string | number | boolean {
  const refuse = (expected: string) => invalid(`filters: ${column} is compared with ${expected}, not ${shown(value)}`);
  if (BOOLEAN_COLUMNS.has(column)) {
    if (typeof value !== 'boolean') throw refuse('true or false');
    return value;
  }
  if (NUMBERS.test(column)) {
    if (!/^-?\d{1,15}$/.test(String(value))) throw refuse('a whole number');
    return Number(value);
  }
  if (typeof value !== 'string') throw refuse('text');
  if (!column.endsWith('_at')) return value;
  if (!/^\d{4}-\d\d-\d\d/.test(value) || Number.isNaN(Date.parse(value))) throw refuse('a time');
  // A time without a zone is UTC, whatever the server's own zone is.
  return normalTimestamp(/:\d\d(\.\d+)?$/.test(value) && !/[+-]\d\d:\d\d$/.test(value) ? `${value}Z` : value);
}

/** The uuid breaks ties, in the direction of the last column, so that one index serves the whole order. */
function orderOf(order: string[], columns: string[]): [string, 'asc' | 'desc'][] {
  const terms = (order.length > 0 ? order : ['modified_at desc']).map((term): [string, 'asc' | 'desc'] => {
    const [, column = term, direction = 'asc'] = /^(?:\w+\.)?(\w+)(?: +(asc|desc))?$/i.exec(term.trim()) ?? [];
    return [known('order', column, columns), direction.toLowerCase() === 'desc' ? 'desc' : 'asc'];
  });
  return terms.some(([column]) => column === 'uuid') ? terms : [...terms, ['uuid', terms.at(-1)?.[1] ?? 'desc']];
}

function known(parameter: string, name: string, names: string[]): string {
  if (!names.includes(name)) throw invalid(`${parameter}: cannot use ${shown(name)}${suggestion(name, names)}`);
  return name;
}

function only<Item extends object>(item: Item, fields: string[]): Item {
  return Object.fromEntries(Object.entries(item).filter(([field]) => fields.includes(field))) as Item;
}
