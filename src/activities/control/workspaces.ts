import type { Store } from '../../store/store.js';
import { filesOf, nameSnapshot, reviewWorkspace } from '../../store/workspaces/review.js';
import { failingForGood } from './refusals.js';

export function workspaceRecordActivities({ db }: Store) {
  return {
    reviewWorkspace: (uuid: string, done: Parameters<typeof reviewWorkspace>[2]) =>
      db.write((tx) => reviewWorkspace(tx, uuid, done)),
    findWorkspaceFiles: (uuid: string) => failingForGood(() => filesOf(db, uuid)),
    nameSnapshot: (uuid: string, imageId: string, tag: string) =>
      failingForGood(() => db.write((tx) => nameSnapshot(tx, uuid, imageId, tag))),
  };
}
