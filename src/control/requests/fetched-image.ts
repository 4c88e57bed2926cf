import type { Image } from '../../model/images/image.js';
import { abbreviates, isPrivateName, isUnguessableId, isWorkspaceName } from '../../model/images/privacy.js';
import { FEATURES } from '../../model/scheduling/needs.js';
import type { Reader } from '../../store/database.js';
import { knownRunners } from '../runners/records.js';

/**
 * Whether the image that a runner found for a name may be made of a user's files. A runner of release 0.1 answers with
 * any workspace's image, by its name or by the start of its id. A later runner does not.
 */
export async function mayBePrivate(db: Reader, name: string, { id }: Image, runner: string): Promise<boolean> {
  if (isPrivateName(name)) return true;
  if (!abbreviates(name, id)) return false;
  const { features = [] } = (await knownRunners(db)).find((known) => known.name === runner) ?? {};
  if (features.includes(FEATURES.imageLookup)) return false;
  if (!isUnguessableId(name)) return true;

  const [stopped, started] = await Promise.all([
    db.sql.selectFrom('workspaces').select('resolved_image').where('runner', '=', runner).execute(),
    db.sql
      .selectFrom('containers')
      .select('resolved_image')
      .where('workspace_uuid', 'is not', null)
      .where('container_image', '=', id)
      .execute(),
  ]);
  return [...stopped, ...started].some(
    ({ resolved_image: image }) =>
      image?.id === id &&
      (image.source.kind === 'docker' ? isWorkspaceName(image.source.name) : image.source.kind === 'collection'),
  );
}
