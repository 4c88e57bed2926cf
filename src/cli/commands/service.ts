import { Home } from '../../client/local/home.js';
import type { InstallOptions } from '../../service/systemd/install.js';
import { print, say } from '../output.js';

export async function install(options: InstallOptions & { dryRun?: boolean }): Promise<void> {
  const service = await import('../../service/systemd/install.js');
  if (!options.dryRun) return print(await service.install(new Home(), options, say));
  const { unitText } = await import('../../service/systemd/unit-file.js');
  print(unitText(service.unitSpecOf(new Home(), options)).trimEnd());
}

export async function uninstall(): Promise<void> {
  const home = new Home();
  const unit = await (await import('../../service/systemd/install.js')).uninstall(home);
  say(
    unit
      ? `stopped and removed ${unit}. Running containers go on, and ${home.folder} is kept.`
      : `"berth service install" has written no unit for ${home.folder}`,
  );
}
