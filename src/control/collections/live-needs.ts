import { sql } from 'kysely';
import { EMPTY_COLLECTION } from '../../model/collections/manifest.js';
import { later } from '../../model/time.js';
import type { Database, Reader, Writer } from '../../store/database.js';
import { pages, writeAndYield } from '../../store/pages.js';
import type { RequestRow } from '../../store/tables.js';

const LIVE_REQUESTS = ['Uncommitted', 'Committed'] as const;
const LIVE_CONTAINERS = ['Queued', 'Locked', 'Running'] as const;
const ROWS_AT_ONCE = 100;
/** How far the clock of another control process may lag. */
const CLOCK_SKEW_MS = 2000;

type Place = { modified_at: string; uuid: string };
type Inputs = Pick<RequestRow, 'container_image' | 'resolved_image'> & {
  mounts: Record<string, { kind: string; uuid?: string | undefined; portable_data_hash?: string | undefined }>;
};

/**
 * The uuids and hashes that unfinished requests and containers draw on. The records are read outside the write lock,
 * and only those that have changed since are read under it. What was once needed stays so for this object's life.
 */
export class LiveNeeds {
  readonly #needed = new Set<unknown>([EMPTY_COLLECTION]);
  #readUntil = '';

  constructor(private readonly db: Database) {}

  has(uuidOrHash: string): boolean {
    return this.#needed.has(uuidOrHash);
  }

  async refresh(): Promise<void> {
    // Taken under the lock, so that every change with an earlier time has committed.
    const now = await this.db.write(async (tx) => tx.now());
    await this.readChanges(this.db);
    this.#readUntil = this.db.isShared ? later(now, -CLOCK_SKEW_MS) : now;
  }

  /** Runs a transaction in which `has` is up to date. */
  async write<T>(work: (tx: Writer) => Promise<T>): Promise<T> {
    await this.refresh();
    return writeAndYield(this.db, async (tx) => {
      await this.readChanges(tx);
      return work(tx);
    });
  }

  private async readChanges(db: Reader): Promise<void> {
    const after = (last: Place | undefined) =>
      sql<boolean>`(modified_at, uuid) > (${last?.modified_at ?? this.#readUntil}, ${last?.uuid ?? ''})`;
    const inputs = ['uuid', 'modified_at', 'mounts', 'container_image', 'resolved_image'] as const;

    for (const state of LIVE_REQUESTS) {
      const rows = db.sql
        .selectFrom('container_requests')
        .select([...inputs, 'resume_from', 'container_uuid'])
        .where('state', '=', state)
        .orderBy('modified_at')
        .orderBy('uuid')
        .limit(ROWS_AT_ONCE);
      for await (const page of pages((last?: Place) => rows.where(after(last)).execute())) {
        await this.addInputs(db, page);
        for (const { resume_from } of page) this.#needed.add(resume_from?.collection_uuid);
        await this.addUpstream(db, page);
        const attached = page.flatMap(({ container_uuid }) => container_uuid ?? []);
        if (attached.length > 0)
          await this.addContainers(db, await containersOf(db).where('uuid', 'in', attached).execute());
      }
    }

    // A container that has ended since the last read may have an output that its request has yet to take.
    const states = this.#readUntil ? ([...LIVE_CONTAINERS, 'Complete', 'Cancelled'] as const) : LIVE_CONTAINERS;
    const wanted = db.sql
      .selectFrom('container_requests as request')
      .select('request.uuid')
      .where(sql<boolean>`request.container_uuid = containers.uuid`)
      .where('request.state', 'in', LIVE_REQUESTS);
    for (const state of states) {
      const rows = containersOf(db)
        .where('state', '=', state)
        .$if(state === 'Complete' || state === 'Cancelled', (ended) => ended.where((eb) => eb.exists(wanted)))
        .orderBy('modified_at')
        .orderBy('uuid')
        .limit(ROWS_AT_ONCE);
      for await (const page of pages((last?: Place) => rows.where(after(last)).execute()))
        await this.addContainers(db, page);
    }
  }

  private async addContainers(db: Reader, rows: Awaited<ReturnType<ReturnType<typeof containersOf>['execute']>>) {
    await this.addInputs(db, rows);
    for (const { output, resumed_from } of rows) this.#needed.add(output).add(resumed_from?.collection_uuid);
  }

  private async addUpstream(db: Reader, requests: Place[]): Promise<void> {
    const uuids = requests.map(({ uuid }) => uuid);
    const upstream = await db.sql
      .selectFrom('dependencies')
      .innerJoin('container_requests', 'uuid', 'needed_uuid')
      .select('output_uuid')
      .where('request_uuid', 'in', uuids)
      .execute();
    for (const { output_uuid } of upstream) this.#needed.add(output_uuid);
  }

  private async addInputs(db: Reader, rows: readonly Inputs[]): Promise<void> {
    if (rows.length === 0) return;
    for (const { mounts, container_image, resolved_image: image } of rows) {
      this.#needed.add(container_image);
      if (image?.source.kind === 'collection') this.#needed.add(image.source.portable_data_hash);
      for (const mount of Object.values(mounts))
        if (mount.kind === 'collection') this.#needed.add(mount.portable_data_hash ?? mount.uuid);
    }
    const images = rows.map(({ container_image }) => container_image);
    const exported = await db.sql.selectFrom('exported_images').selectAll().where('image_id', 'in', images).execute();
    for (const { portable_data_hash } of exported) this.#needed.add(portable_data_hash);
  }
}

function containersOf(db: Reader) {
  return db.sql
    .selectFrom('containers')
    .select(['uuid', 'modified_at', 'mounts', 'container_image', 'resolved_image', 'output', 'resumed_from']);
}
