import { Home } from '../../client/local/home.js';
import { plural } from '../../model/units.js';
import { backUpHome, restoreHome } from '../../service/backup.js';
import { loadSettings } from '../../service/settings.js';
import { say } from '../output.js';

export async function backup(destination: string, { config }: { config?: string }): Promise<void> {
  const home = new Home();
  const { blocks, missing } = await backUpHome(home, loadSettings(home, config), destination);
  if (missing.length > 0)
    throw new Error(
      `the backup lacks ${plural(missing.length, 'block')} that this Berth has lost, such as ${missing[0]}`,
    );
  say(
    `backed up the records and ${plural(blocks, 'block')} to ${destination}. It holds the cluster's keys, so keep it private.`,
  );
}

export async function restore(source: string, { config }: { config?: string }): Promise<void> {
  const home = new Home();
  await restoreHome(home, loadSettings(home, config), source);
  say(`restored into ${home.folder}. "berth up" takes up the unfinished requests.`);
}
