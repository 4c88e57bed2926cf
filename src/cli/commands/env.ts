import { findConnection, Home } from '../../client/local/home.js';
import { shellWord } from '../../model/requests/summary.js';
import { print } from '../output.js';

export async function env(): Promise<void> {
  const { url, token, ca } = findConnection({});
  if (!token) throw new Error('there is no token. Start Berth with "berth up", or use "berth login".');
  const local = new Home().addresses();
  const variables = {
    BERTH_URL: url,
    BERTH_TOKEN: token,
    ...(ca && { BERTH_CA: ca }),
    ...(local?.url === url && { TEMPORAL_ADDRESS: local.temporal }),
    ...(local?.url === url && local.embedded && { BERTH_EMBEDDED_TEMPORAL: local.temporal }),
    ARVADOS_API_HOST: new URL(url).host,
    ARVADOS_API_TOKEN: token,
    // Arvados's clients require HTTPS, and have no setting for an extra certificate authority.
    ARVADOS_API_HOST_INSECURE: (local?.url === url ? local.site_certificate : url.startsWith('https:') && !ca)
      ? '0'
      : '1',
  };
  for (const [name, value] of Object.entries(variables)) print(`export ${name}=${shellWord(value)}`);
}
