import { KEPT_IMAGE_PREFIX } from '../requests/workspace.js';
import { LOADED_REPOSITORY } from './image.js';
import type { Inspection } from './inspection.js';

// All users share a runner's Docker, which holds both the site's images and those that Berth made from a user's files.

/** The containerd store's name for an image that has none. */
const DANGLING_REPOSITORY = 'moby-dangling';

/** As many digits as `docker images` shows. Fewer could be guessed. */
const UNGUESSABLE_ID = /^(sha256:)?[0-9a-f]{12,64}$/;

const repositoryOf = (name: string) =>
  name.replace(/^((index\.)?docker\.io\/)?(library\/)?/, '').replace(/(:[^/@]*)?(@.*)?$/, '');

export function isWorkspaceName(name: string): boolean {
  const repository = repositoryOf(name);
  return repository.startsWith(KEPT_IMAGE_PREFIX) && !repository.includes('/');
}

/** Whether this is, in any spelling, one of the names that Berth gives to a user's image. */
export const isPrivateName = (name: string) => isWorkspaceName(name) || repositoryOf(name) === LOADED_REPOSITORY;

export const isUnguessableId = (name: string) => UNGUESSABLE_ID.test(name);

/** Whether Docker would take the name for this id, or for the start of it. */
export const abbreviates = (name: string, id: string) => id.startsWith(name.replace(/^(sha256:)?/, 'sha256:'));

/**
 * Whether every user may run the image that Docker found for `name`. `parents` lists the images that others were
 * committed on, and is called only for an image that has no name.
 */
export async function isOpenToAll(
  { Id, RepoTags, RepoDigests, Config }: Inspection,
  name: string,
  parents: () => Promise<ReadonlySet<string>>,
): Promise<boolean> {
  const names = [...(RepoTags ?? []), ...(RepoDigests ?? [])].filter(
    (known) => repositoryOf(known) !== DANGLING_REPOSITORY,
  );
  if (names.length > 0) return !names.every(isPrivateName);
  // Each stop of a workspace takes the name from the image of the stop before. Release 0.1 also took the name from a
  // user's image that a workspace was started on.
  return isUnguessableId(name) && Config?.Labels?.['berth.workspace'] === undefined && !(await parents()).has(Id);
}
