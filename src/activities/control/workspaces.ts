import type { Store } from '../../control/context.js';
import { filesOf, nameSnapshot, reconcileWorkspace } from '../../control/workspaces/reconcile.js';
import { failingForGood } from './refusals.js';

export function workspaceRecordActivities({ db }: Store) {
  return {
    reviewWorkspace: (uuid: string, done: Parameters<typeof reconcileWorkspace>[2]) =>
      db.write((tx) => reconcileWorkspace(tx, uuid, done)),
    findWorkspaceFiles: (uuid: string) => failingForGood(() => filesOf(db, uuid)),
    nameSnapshot: (uuid: string, imageId: string, tag: string) =>
      failingForGood(() => db.write((tx) => nameSnapshot(tx, uuid, imageId, tag))),
  };
}
