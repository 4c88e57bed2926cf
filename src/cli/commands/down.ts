import { Home } from '../../client/local/home.js';
import { stopProcesses } from '../../service/instance.js';
import { say } from '../output.js';

export async function down(): Promise<void> {
  const home = new Home();
  const wasRunning = await stopProcesses(home);
  const start = home.isRemoteRunner ? 'berth runner start' : 'berth up';
  say(
    wasRunning
      ? `stopped. Running containers go on, and the next "${start}" adopts them.`
      : `not running in ${home.folder}`,
  );
}
