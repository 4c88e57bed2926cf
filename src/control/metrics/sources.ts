import { baseName, isWithin } from '../../model/paths.js';
import type { StoredFile } from '../../store/curves.js';
import type { Reader } from '../../store/database.js';

export type Run = Awaited<ReturnType<typeof runsOf>>[number];

/** Where metrics are read from: a stream of a container's log, or a file of its output. */
export type Source = { run: Run } & ({ stream: 'stdout' | 'metrics' } | { file: StoredFile });

/** Of these containers, what is needed to find their metrics. */
export async function runsOf(db: Reader, uuids: string[]) {
  if (uuids.length === 0) return [];
  return db.sql
    .selectFrom('containers')
    .select(['uuid', 'state', 'paused', 'started_at', 'log', 'output', 'output_path', 'warnings'])
    .select(['metrics_path', 'checkpoint_path', 'resumed_from'])
    .where('uuid', 'in', uuids)
    .execute();
}

/** Undefined while the source may still grow. */
export function storedFileOf(source: Source): StoredFile | undefined {
  if ('file' in source) return source.file;
  return source.run.log ? { hash: source.run.log, path: source.stream } : undefined;
}

/**
 * The places of the file that a request names, best first. The log has no copy of it if the runner is of an older
 * release, or if the request has reused a container that was not asked for one.
 */
export function fileSourcesOf(run: Run, path: string | null): Source[] {
  if (!path) return [];
  const sources: Source[] = path === run.metrics_path ? [{ run, stream: 'metrics' }] : [];
  const { output, output_path } = run;
  if (output && output_path && isWithin(path, output_path))
    sources.push({ run, file: { hash: output, path: path.slice(output_path.length + 1) || baseName(path) } });
  return sources;
}

/** The attempt whose checkpoint this one began from. */
export async function sourceBefore(db: Reader, source: Source): Promise<Source | undefined> {
  const { resumed_from } = source.run;
  if ('file' in source || !resumed_from) return undefined;
  const [run] = await runsOf(db, [resumed_from.container_uuid]);
  return run && { run, stream: source.stream };
}

/** A file in the checkpoint folder begins with the lines of the attempts before. */
export function repeatsEarlierLines(source: Source): boolean {
  const { metrics_path, checkpoint_path } = source.run;
  const isFile = 'stream' in source && source.stream === 'metrics';
  return isFile && Boolean(metrics_path && checkpoint_path && isWithin(metrics_path, checkpoint_path));
}
