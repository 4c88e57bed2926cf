import { MAX_CURVES, MAX_POINTS } from '../../model/metrics/curve-set.js';
import type { BatchCurves, Curve, JobCurves } from '../../model/metrics/records.js';
import { thinned } from '../../model/metrics/thinning.js';
import { hasEnded } from '../../model/requests/states.js';
import type { RequestRow } from '../../store/tables.js';
import type { CurveCache, Look } from './curve-cache.js';
import { fileSourcesOf, type Run, runsOf, type Source } from './sources.js';

/** For each curve of a plot that has many. */
const POINTS_IN_BATCH = 400;

type Request = Pick<RequestRow, 'metrics_path'>;

/** What a job's stdout and its named file give. The file's curve is taken where both have a name. */
export async function fromSources<Named extends { name: string }>(
  request: Request,
  run: Run,
  read: (source: Source) => Promise<Named[]>,
): Promise<{ all: Named[]; inFile: Named[] }> {
  let inFile: Named[] = [];
  for (const source of fileSourcesOf(run, request.metrics_path ?? run.metrics_path))
    if (inFile.length === 0) inFile = await read(source);
  const names = new Set(inFile.map(({ name }) => name));
  const printed = (await read({ run, stream: 'stdout' })).filter(({ name }) => !names.has(name));
  return { all: [...inFile, ...printed], inFile };
}

export async function jobCurves(cache: CurveCache, request: RequestRow, look: Look): Promise<JobCurves> {
  const [run] = await runsOf(cache.store.db, request.container_uuid ? [request.container_uuid] : []);
  if (!run) return { curves: [], notes: [], complete: true };
  const { all, inFile } = await fromSources(request, run, async (source) => {
    const { curves, hasDroppedNames } = await cache.read(source, look);
    if (hasDroppedNames) look.notes.add(`the job gave more than ${MAX_CURVES} names, so some are left out`);
    return curves;
  });
  const missing = inFile.length === 0 && look.complete && look.notes.size === 0 && whyNoneInFile(request, run);
  if (missing) look.notes.add(missing);
  if (all.length > 0 && run.warnings.some(({ kind }) => kind === 'log_cut'))
    look.notes.add('the log was cut at its size limit, so the curves may end early');
  const curves = all.map((curve) => ({ ...curve, ...thinned(curve, MAX_POINTS) }));
  return { curves, notes: [...look.notes], complete: look.complete };
}

function whyNoneInFile({ metrics_path: path }: Request, run: Run): string | undefined {
  if (!path || !run.started_at) return undefined;
  if (fileSourcesOf(run, path).length === 0)
    return `this job reuses a run that was not asked to keep ${path}; --no-reuse runs it again`;
  if (hasEnded(run.state)) return `no line of name=value or of JSON was found in ${path}`;
  return undefined;
}

/** One curve of each of these requests of a batch. */
export async function batchCurves(
  cache: CurveCache,
  batchUuid: string,
  { name, jobs }: { name: string; jobs: string[] },
  look: Look,
): Promise<BatchCurves> {
  const { db } = cache.store;
  const requests = await db.sql
    .selectFrom('container_requests')
    .select(['uuid', 'batch_uuid', 'container_uuid', 'metrics_path'])
    .where('uuid', 'in', jobs)
    .execute();
  const members = requests.filter(({ batch_uuid }) => batch_uuid === batchUuid);
  const runs = await runsOf(
    db,
    members.flatMap(({ container_uuid }) => container_uuid ?? []),
  );
  const items: (Curve & { uuid: string })[] = [];
  for (const request of members.sort((a, b) => jobs.indexOf(a.uuid) - jobs.indexOf(b.uuid))) {
    const run = runs.find(({ uuid }) => uuid === request.container_uuid);
    const found = run && (await fromSources(request, run, async (source) => (await cache.read(source, look)).curves));
    const curve = found?.all.find((one) => one.name === name);
    if (curve) items.push({ uuid: request.uuid, ...curve, ...thinned(curve, POINTS_IN_BATCH) });
  }
  return { items, complete: look.complete };
}
