import { Home } from '../../client/local/home.js';
import type { InstallOptions } from '../../service/systemd/install.js';
import { print, say } from '../output.js';
import { requireLinux } from '../serving.js';

export async function install(options: InstallOptions & { dryRun?: boolean }): Promise<void> {
  requireLinux();
  const service = await import('../../service/systemd/install.js');
  print(
    options.dryRun ? service.dryRun(new Home(), options).trimEnd() : await service.install(new Home(), options, say),
  );
}

export async function uninstall(): Promise<void> {
  requireLinux();
  const home = new Home();
  const unit = await (await import('../../service/systemd/install.js')).uninstall(home);
  say(
    unit
      ? `stopped and removed ${unit}. Running containers go on, and ${home.folder} is kept.`
      : `"berth service install" has written no unit for ${home.folder}`,
  );
}
