import { Home } from '../../client/local/home.js';
import { serve } from '../serving.js';

interface Options {
  detach?: boolean;
  listen?: string;
  overlay?: string;
  policy?: string;
  runner: boolean;
  config?: string;
}

export function up({ detach, listen, overlay, policy, runner, config }: Options): Promise<void> {
  const home = new Home();
  return serve(home, detach, async (options) => {
    const [{ loadSettings }, { up: start }] = await Promise.all([
      import('../../service/settings.js'),
      import('../../service/up.js'),
    ]);
    return start(home, loadSettings(home, config, { listen, overlay, policy }), { ...options, runner });
  });
}
