import { Home } from '../../client/local/home.js';
import { say } from '../output.js';

export async function down(): Promise<void> {
  const home = new Home();
  const [{ stopProcesses }, { Systemd }] = await Promise.all([
    import('../../service/instance.js'),
    import('../../service/systemd/manager.js'),
  ]);
  if (!(await stopProcesses(home))) return say(`not running in ${home.folder}`);
  const systemd = new Systemd();
  const unit = systemd.isRunning && systemd.unitOf(home.folder);
  const byHand = home.isRemoteRunner ? 'berth runner start' : 'berth up';
  const start = unit ? systemd.hint('systemctl', `start ${unit}`) : byHand;
  say(`stopped. Running containers go on, and the next "${start}" adopts them.`);
}
