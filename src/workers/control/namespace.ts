import type { Client } from '@temporalio/client';
import type { NativeConnection } from '@temporalio/worker';
import { reviveIfRestored } from '../../control/cluster/repair.js';
import { hasCode } from '../../model/refusal.js';
import { type Database, readSetting, saveSetting } from '../../store/database.js';
import { GRPC_NOT_FOUND, prepareNamespace } from '../temporal-connection.js';
import { ensureSchedules } from './schedules.js';

/** The setting with the id of the namespace that has this database's workflows. */
const NAMESPACE_ID = 'temporal_namespace_id';
const ANSWER_MS = 3000;

/** Berth's namespace in Temporal. One that is made again under the same name has a new id, and none of the workflows. */
export class Namespace {
  constructor(
    private readonly db: Database,
    private readonly connection: NativeConnection,
    private readonly temporal: Client,
    private readonly retention: Parameters<typeof prepareNamespace>[2],
  ) {}

  /** Makes whatever is missing: the namespace, its search attributes, and the workflows of unfinished records. */
  async prepare(): Promise<void> {
    const isNew = await prepareNamespace(this.connection, this.temporal.options.namespace, this.retention);
    const [id = '', known] = [await this.id(), await readSetting(this.db, NAMESPACE_ID)];
    await reviveIfRestored(this.db, isNew || (known !== undefined && known !== id));
    // Saved last, so that a crash before this leaves the work to the next start.
    await this.db.write((tx) => saveSetting(tx, NAMESPACE_ID, id));
  }

  /** Rejects if Temporal does not answer. */
  async isLost(): Promise<boolean> {
    return (await this.id()) !== (await readSetting(this.db, NAMESPACE_ID));
  }

  /** The schedules come before the new id is saved, so that a failure here is tried again. */
  async rebuild(): Promise<void> {
    await prepareNamespace(this.connection, this.temporal.options.namespace, this.retention);
    await ensureSchedules(this.temporal);
    await this.prepare();
  }

  private async id(): Promise<string | undefined> {
    const { connection } = this;
    const { namespace } = this.temporal.options;
    const found = await connection
      .withDeadline(Date.now() + ANSWER_MS, () => connection.workflowService.describeNamespace({ namespace }))
      .catch((error) => (hasCode(error, GRPC_NOT_FOUND) ? undefined : Promise.reject(error)));
    return found && (found.namespaceInfo?.id ?? '');
  }
}
