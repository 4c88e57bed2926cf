import { type CompiledQuery, type SelectQueryBuilder, sql } from 'kysely';
import type { z } from 'zod';
import type { Filter, ListQuery } from '../../model/records/listing.js';
import type { Page } from '../../model/records/records.js';
import type { Reader } from '../../store/database.js';
import { JSON_COLUMNS, type Tables } from '../../store/tables.js';
import { columnsOf, conditionsOf, known } from './filters.js';

export interface Listed<Row, Item> {
  kind: string;
  record: z.ZodObject;
  view(rows: Row[]): Item[] | Promise<Item[]>;
  /** Runs the queries instead, if the filters could make them slow. */
  search?<Found>(query: CompiledQuery<Found>): Promise<Found[]>;
}

/** One page of the rows that `visible` selects. */
export async function listPage<Table extends keyof Tables, Item extends object>(
  db: Reader,
  visible: SelectQueryBuilder<Tables, Table, object>,
  query: ListQuery,
  { kind, record, view, search }: Listed<Tables[Table], Item>,
): Promise<Page<Item>> {
  const equalities = Object.entries(query.where).map(
    ([name, value]): Filter => [name, Array.isArray(value) ? 'in' : '=', value],
  );
  const matching = conditionsOf(db, record, [...query.filters, ...equalities]).reduce(
    (rows, condition) => rows.where(condition),
    visible,
  );
  const selected = query.select?.map((field) => known('select', field, Object.keys(record.shape)));
  const sortable = columnsOf(record).filter((column) => !JSON_COLUMNS.has(column));
  const ordered = orderOf(query.order, sortable).reduce(
    (rows, [column, direction]) => rows.orderBy(sql.ref(column), direction),
    matching,
  );

  const isQuick = query.order.length <= MAX_QUICK_TERMS && areQuick([...query.filters, ...equalities]);
  const read = <Found>(select: { compile(): CompiledQuery<Found>; execute(): Promise<Found[]> }) =>
    search && !isQuick ? search(select.compile()) : select.execute();
  const rows = await read(ordered.selectAll().limit(query.limit).offset(query.offset));
  const items = await view(rows as Tables[Table][]);
  const page = {
    kind: `arvados#${kind}List`,
    items: selected ? items.map((item) => only(item, ['kind', ...selected])) : items,
    offset: query.offset,
    limit: query.limit,
  };
  if (query.count === 'none') return page;
  if (rows.length < query.limit && (rows.length > 0 || query.offset === 0))
    return { ...page, items_available: query.offset + rows.length };
  const [total] = await read(matching.select(sql<number>`count(*)`.as('total')));
  return { ...page, items_available: Number((total as { total: number }).total) };
}

const MAX_QUICK_TERMS = 5;

/** A few plain comparisons take a short time for each row. A pattern, or a look into JSON, can take any time. */
function areQuick(filters: Filter[]): boolean {
  const isPlain = ([attribute, operator]: Filter) =>
    typeof attribute === 'string' &&
    !/^any$|\./.test(attribute) &&
    !['like', 'ilike', 'contains', 'exists'].includes(operator);
  return filters.length <= MAX_QUICK_TERMS && filters.every(isPlain);
}

/** The uuid breaks ties, in the direction of the last column, so that one index serves the whole order. */
function orderOf(order: string[], columns: string[]): [string, 'asc' | 'desc'][] {
  const terms = (order.length > 0 ? order : ['modified_at desc']).map((term): [string, 'asc' | 'desc'] => {
    const [, column = term, direction = 'asc'] = /^(?:\w+\.)?(\w+)(?: +(asc|desc))?$/i.exec(term.trim()) ?? [];
    return [known('order', column, columns), direction.toLowerCase() === 'desc' ? 'desc' : 'asc'];
  });
  return terms.some(([column]) => column === 'uuid') ? terms : [...terms, ['uuid', terms.at(-1)?.[1] ?? 'desc']];
}

function only<Item extends object>(item: Item, fields: string[]): Item {
  return Object.fromEntries(Object.entries(item).filter(([field]) => fields.includes(field))) as Item;
}
