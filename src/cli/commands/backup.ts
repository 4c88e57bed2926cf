import { Home } from '../../client/local/home.js';
import { plural } from '../../model/units.js';
import { backUpHome, describeDamage, restoreHome } from '../../service/backup.js';
import { loadSettings } from '../../service/settings.js';
import { say } from '../output.js';

export async function backup(destination: string, { config }: { config?: string }): Promise<void> {
  const home = new Home();
  const { blocks, damage } = await backUpHome(home, loadSettings(home, config), destination);
  if (damage)
    throw new Error(
      `this Berth's data is damaged: ${describeDamage(damage)}\nThe backup has all the rest. Run "berth check", so that these are no longer reused.`,
    );
  say(
    `backed up the records and ${plural(blocks, 'verified block')} to ${destination}. It holds the cluster's keys, so keep it private.`,
  );
}

export async function restore(source: string, options: { config?: string; allowDamage?: boolean }): Promise<void> {
  const home = new Home();
  const settings = loadSettings(home, options.config);
  const { blocks, damage, policy } = await restoreHome(home, settings, source, options.allowDamage);
  if (damage) say(`the backup is damaged: ${describeDamage(damage)}`);
  if (policy && !settings.policy) say(`the policy is now read from ${policy}`);
  say(
    `restored the records and ${plural(blocks, 'verified block')} into ${home.folder}. "berth up" takes up the unfinished requests.`,
  );
}
