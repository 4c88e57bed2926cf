import { findConnection, Home } from '../../client/home.js';
import { print, shellWord } from '../output.js';

export async function env(): Promise<void> {
  const { url, token } = findConnection({});
  if (!token) throw new Error('there is no token. Start Berth with "berth up", or use "berth login".');
  const local = new Home().addresses();
  const variables = {
    BERTH_URL: url,
    BERTH_TOKEN: token,
    ...(local?.url === url && { TEMPORAL_ADDRESS: local.temporal }),
  };
  for (const [name, value] of Object.entries(variables)) print(`export ${name}=${shellWord(value)}`);
}
