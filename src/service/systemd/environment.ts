import { resolve } from 'node:path';
import { SETTING_NAMES, type Settings } from '../../model/site/settings.js';

/** What Berth, and the `docker`, `git` and `pip` that it runs, read besides the settings. */
const KEPT =
  /^(PATH|HOME|XDG_CACHE_HOME|BERTH_CACHE|NODE_EXTRA_CA_CERTS|(DOCKER|TEMPORAL|PIP)_\w+|PG[A-Z]+|(HTTPS?|NO)_PROXY|(https?|no)_proxy)$/;
const HOLDS_PATH = /^(DOCKER_CONFIG|BERTH_CACHE|NODE_EXTRA_CA_CERTS|BERTH_TEMPORAL_BINARY|TEMPORAL_\w+_PATH)$/;

/** The variables that make the service run as the same command would in this shell. The service has another folder. */
export function serviceEnvironment(shell: NodeJS.ProcessEnv, settings: Settings): Record<string, string> {
  const variables: Record<string, string> = {};
  for (const [name, value] of Object.entries(shell)) {
    const setting = SETTING_NAMES.find((one) => name === `BERTH_${one.toUpperCase()}`) as keyof Settings | undefined;
    if (!value || !(setting || KEPT.test(name))) continue;
    const isPath = HOLDS_PATH.test(name) || (setting && settings[setting] === resolve(value));
    variables[name] = isPath ? resolve(value) : value;
  }
  return variables;
}
