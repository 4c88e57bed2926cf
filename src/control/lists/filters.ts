import { type Expression, type RawBuilder, type SqlBool, sql } from 'kysely';
import type { z } from 'zod';
import { typeCodeOf } from '../../model/ids.js';
import type { Filter } from '../../model/records/listing.js';
import { containerRecord } from '../../model/records/records.js';
import { invalid } from '../../model/refusal.js';
import { normalTimestamp } from '../../model/time.js';
import { shown, suggestion } from '../../model/validation.js';
import type { Reader } from '../../store/database.js';
import { BOOLEAN_COLUMNS, JSON_COLUMNS } from '../../store/tables.js';

type Operator = Filter[1];
type Operand = Filter[2];
type Scalar = Exclude<Operand, unknown[]>;
type Condition = Expression<SqlBool>;

/** Fields that cannot be filtered on: they are computed on read, or may hold data that is hidden from the reader. */
const UNSEARCHABLE =
  /^(kind|status|attempts|waiting_reason|waiting_kind|manifest_text|is_trashed|replication_desired|\w*storage_classes\w*|url)$/;
/** What the attribute `any` searches. */
const TEXTS = ['uuid', 'name', 'description', 'username', 'container_image', 'portable_data_hash'];
/** SQLite binds at most 32,766 values to a statement. A comparison binds up to two besides its operands. */
const MAX_VALUES = 30_000;
const MAX_COMPARISONS = 1000;

export function columnsOf(record: z.ZodObject): string[] {
  return Object.keys(record.shape).filter((field) => !UNSEARCHABLE.test(field));
}

export function known(parameter: string, name: string, names: readonly string[]): string {
  if (!names.includes(name)) throw invalid(`${parameter}: cannot use ${shown(name)}${suggestion(name, names)}`);
  return name;
}

/**
 * Compiles the filters of one query to SQL. Column names come only from the record's schema, and values are always
 * bound as parameters.
 */
export function conditionsOf(db: Reader, record: z.ZodObject, filters: readonly Filter[]): Condition[] {
  let [comparisons, values] = [0, 0];
  for (const [attribute, , operand] of filters) {
    const attributes = [attribute]
      .flat()
      .reduce((sum, name) => sum + (/(^|\.)<?any>?$/.test(name) ? TEXTS.length : 1), 0);
    comparisons += attributes;
    values += attributes * (Array.isArray(operand) ? operand.length : 1);
  }
  checkCount('comparisons', comparisons, MAX_COMPARISONS);
  checkCount('values', values, MAX_VALUES);
  return filters.map((filter) => conditionOf(db, record, filter));
}

function checkCount(what: string, count: number, limit: number): void {
  if (count <= limit) return;
  const [has, most] = [count, limit].map((number) => number.toLocaleString('en'));
  throw invalid(`filters: they have ${has} ${what}, counted once for each attribute, and the limit is ${most}`);
}

function conditionOf(db: Reader, record: z.ZodObject, [attribute, operator, operand]: Filter): Condition {
  const columns = columnsOf(record);
  if (Array.isArray(attribute) || attribute === 'any') {
    const names = Array.isArray(attribute) ? attribute : TEXTS.filter((name) => columns.includes(name));
    return anyOf(names.map((name) => conditionOf(db, record, [name, operator, operand])));
  }
  const takesList = operator === 'in' || operator === 'not in';
  if (takesList !== Array.isArray(operand) && operator !== 'is_a' && operator !== 'contains') {
    throw invalid(`filters: "${operator}" on ${attribute} takes ${takesList ? 'a list' : 'a single value'}`);
  }

  const [, name = '', key] = /^([^.]*)(?:\.<?(.*?)>?)?$/s.exec(attribute) ?? [];
  if (name === 'container' && key && columns.includes('container_uuid')) {
    const inner = conditionOf(db, containerRecord, [key, operator, operand]);
    return sql`container_uuid in (select uuid from containers where ${inner})`;
  }
  if (attribute === 'is_trashed' && 'is_trashed' in record.shape && operator === '=' && typeof operand === 'boolean') {
    return sql`(trash_at is not null and trash_at <= ${db.now()}) = ${sql.lit(operand)}`;
  }
  const column = known('filters', name, columns);
  if (JSON_COLUMNS.has(column)) return jsonCondition(db, column, key, operator, operand);
  if (key !== undefined) throw invalid(`filters: ${column} has no parts`);
  if (operator === 'is_a') {
    const patterns = new Set([operand].flat().map(patternOfKind));
    return anyOf([...patterns].map((pattern) => sql`cast(${sql.ref(column)} as text) like ${pattern}`));
  }
  const holds = (sample: number) => (record.shape[column] as z.ZodType).safeParse(sample).success;
  const numbers = holds(0.5) ? 'fractions' : holds(1) ? 'whole' : undefined;
  return compare(attribute, sql.ref(column), operator, operand, (value) => {
    const stored = comparable(column, numbers, value);
    return numbers === 'whole' ? sql`cast(${stored} as bigint)` : sql.val(stored);
  });
}

function jsonCondition(
  db: Reader,
  column: string,
  key: string | undefined,
  operator: Operator,
  operand: Operand,
): Condition {
  if (key === undefined && operator === 'exists') return sql`${db.json.part(column, String(operand))} is not null`;
  if (operator === 'contains') {
    const [first, ...others] = new Set([operand].flat());
    if (first === undefined) return sql.lit(true);
    // The first value rules most rows out cheaply.
    const hasFirst = db.json.contains(column, key, first);
    return others.length === 0 ? hasFirst : sql`(${hasFirst} and ${db.json.containsAll(column, key, others)})`;
  }
  if (key === undefined) {
    if (operator === 'like' || operator === 'ilike')
      return compare(column, sql.ref(column), operator, operand, sql.val);
    throw invalid(`filters: ${column} takes "exists", "contains" or "like"; compare its parts as ${column}.NAME`);
  }
  if (operator === 'exists') {
    if (typeof operand !== 'boolean') throw invalid(`filters: "exists" on ${column}.${key} takes true or false`);
    return sql`(${db.json.part(column, key)} is not null) = ${sql.lit(operand)}`;
  }
  const isPattern = operator === 'like' || operator === 'ilike';
  const part = isPattern || operand === null ? db.json.text(column, key) : db.json.comparable(column, key);
  return compare(`${column}.${key}`, part, operator, operand, db.json.value);
}

function compare(
  name: string,
  left: RawBuilder<unknown>,
  operator: Operator,
  operand: Operand,
  bind: (value: Scalar) => RawBuilder<unknown>,
): Condition {
  if (operator === 'exists' || operator === 'contains' || operator === 'is_a')
    throw invalid(`filters: ${name} does not take "${operator}"`);
  if (Array.isArray(operand)) {
    if (operand.length === 0) return sql.lit(operator !== 'in');
    const isIn = sql<SqlBool>`${left} in (${sql.join(operand.map(bind))})`;
    return operator === 'in' ? isIn : sql`(${left} is null or not ${isIn})`;
  }
  if (operand === null) {
    if (operator !== '=' && operator !== '!=') throw invalid(`filters: "${operator}" cannot compare with null`);
    return operator === '=' ? sql`${left} is null` : sql`${left} is not null`;
  }
  if (operator === 'like' || operator === 'ilike') {
    const pattern = String(operand);
    if (pattern.length > 1000 || /(?<!\\)(\\\\)*\\$/.test(pattern))
      throw invalid(`filters: ${shown(pattern)} is not a pattern for "${operator}"`);
    return operator === 'like'
      ? sql`cast(${left} as text) like ${pattern} escape '\\'`
      : sql`lower(cast(${left} as text)) like lower(${pattern}) escape '\\'`;
  }
  if (operator === '!=') return sql`(${left} is null or ${left} <> ${bind(operand)})`;
  return sql`${left} ${sql.raw(operator)} ${bind(operand)}`;
}

/** The operand in the form that the column is stored in. */
function comparable(column: string, numbers: 'whole' | 'fractions' | undefined, value: Scalar): Scalar {
  const refuse = (expected: string) => invalid(`filters: ${column} is compared with ${expected}, not ${shown(value)}`);
  if (value === null) return value;
  if (BOOLEAN_COLUMNS.has(column)) {
    if (typeof value !== 'boolean') throw refuse('true or false');
    return value;
  }
  if (numbers) {
    const isWhole = numbers === 'whole';
    if (!(isWhole ? /^-?\d{1,15}$/ : /^-?\d+(\.\d+)?$/).test(String(value)))
      throw refuse(isWhole ? 'a whole number' : 'a number');
    return Number(value);
  }
  if (typeof value !== 'string') throw refuse('text');
  if (!column.endsWith('_at') && column !== 'not_before') return value;
  if (!/^\d{4}-\d\d-\d\d/.test(value) || Number.isNaN(Date.parse(value))) throw refuse('a time');
  // A time without a zone is UTC, whatever the server's own zone is.
  return normalTimestamp(/:\d\d(\.\d+)?$/.test(value) && !/:.*[+-]\d\d:\d\d$/.test(value) ? `${value}Z` : value);
}

function patternOfKind(kind: Scalar): string {
  const code = typeCodeOf(String(kind));
  if (!code) throw invalid(`filters: ${shown(kind)} is no kind of record`);
  return `_____-${code}-%`;
}

const anyOf = (conditions: Condition[]): Condition => sql`(${sql.join([sql.lit(false), ...conditions], sql` or `)})`;
