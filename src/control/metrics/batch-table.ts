import { lastValuesOf } from '../../model/metrics/curve-set.js';
import { Parameters } from '../../model/metrics/parameters.js';
import type { BatchTable, BatchTableRow, MetricValue } from '../../model/metrics/records.js';
import { isAxis } from '../../model/metrics/table.js';
import { statusOf } from '../../model/requests/states.js';
import { findLastValues, keyOf } from '../../store/curves.js';
import { inBatches, type Reader } from '../../store/database.js';
import type { BatchRow } from '../../store/tables.js';
import { membersOf } from '../requests/batch.js';
import type { CurveCache, Look } from './curve-cache.js';
import { fromSources } from './job-curves.js';
import { fileSourcesOf, runsOf, type Source, storedFileOf } from './sources.js';

const ROWS_PER_READ = 50;
const MAX_METRICS = 200;

/** The rows are made as they are sent, since a large table has megabytes of them. */
export type LazyTable = Omit<BatchTable, 'rows'> & { rows: Iterable<BatchTableRow> };

/** Each job of a batch with its parameters, its status and its last values. */
export async function batchTable(cache: CurveCache, batch: BatchRow, look: Look): Promise<LazyTable> {
  const { db } = cache.store;
  const parameters = new Parameters();
  const columns = new Map<string, number>();
  const jobs: (Pick<BatchTableRow, 'uuid' | 'name' | 'status'> & { values: MetricValue[] })[] = [];
  let finished = true;

  for (const uuids of inBatches(await cache.inTurn(look, () => membersOf(db, batch.uuid)), ROWS_PER_READ)) {
    if (look.signal.aborted) break;
    const { members, stored } = await cache.inTurn(look, () => readPage(db, uuids));
    async function read(source: Source) {
      const file = storedFileOf(source);
      const known = file && stored.get(keyOf(file));
      return known ?? (file && !look.complete ? [] : lastValuesOf(await cache.read(source, look)));
    }
    for (const { request, run } of members) {
      await cache.inTurn(look, () => parameters.add(request));
      const values: MetricValue[] = [];
      for (const { name, last } of run ? (await fromSources(request, run, read)).all : []) {
        if (!columns.has(name) && columns.size < MAX_METRICS) columns.set(name, columns.size);
        const column = columns.get(name);
        if (column === undefined) look.notes.add(`the jobs gave more than ${MAX_METRICS} names, so some are left out`);
        else values[column] = last;
      }
      const status = statusOf(request, request.attached ? run : undefined);
      jobs.push({ uuid: request.uuid, name: request.name, status, values });
      finished &&= request.state === 'Final';
    }
  }

  const ordered = [...columns].sort(([a], [b]) => Number(isAxis(b)) - Number(isAxis(a)));
  function* rows(): Generator<BatchTableRow> {
    for (const [index, { values, ...job }] of jobs.entries())
      yield { ...job, parameters: parameters.valuesOf(index), metrics: ordered.map(([, at]) => values[at] ?? null) };
  }
  return {
    uuid: batch.uuid,
    name: batch.name,
    parameters: parameters.names,
    metrics: ordered.map(([name]) => name),
    finished,
    notes: [...look.notes],
    complete: look.complete,
    rows: rows(),
  };
}

async function readPage(db: Reader, uuids: string[]) {
  const requests = await db.sql
    .selectFrom('container_requests')
    .select(['uuid', 'name', 'environment', 'command', 'metrics_path', 'container_uuid', 'attached'])
    .select(['state', 'outcome', 'priority', 'paused'])
    .where('uuid', 'in', uuids)
    .orderBy('created_at')
    .execute();
  const runs = await runsOf(
    db,
    requests.flatMap(({ container_uuid }) => container_uuid ?? []),
  );
  const members = requests.map((request) => ({
    request,
    run: runs.find(({ uuid }) => uuid === request.container_uuid),
  }));
  const sources = members.flatMap(({ request, run }): Source[] =>
    run ? [{ run, stream: 'stdout' }, ...fileSourcesOf(run, request.metrics_path ?? run.metrics_path)] : [],
  );
  const files = sources.flatMap((source) => storedFileOf(source) ?? []);
  return { members, stored: await findLastValues(db, files) };
}
