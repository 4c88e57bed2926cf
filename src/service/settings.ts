import { existsSync } from 'node:fs';
import { readDocuments } from '../client/local/documents.js';
import type { Home } from '../client/local/home.js';
import { invalid, messageOf } from '../model/refusal.js';
import type { Settings } from '../model/site/settings.js';
import { SETTING_NAMES, settingsSchema } from '../model/site/settings.js';
import { validate } from '../model/validation.js';

/** Flags override `BERTH_*` variables, which override the file: `config.yaml` in the home, unless another is named. */
export function loadSettings(home: Home, file: string | undefined, flags: Record<string, unknown> = {}): Settings {
  const path = file ?? home.path('config.yaml');
  const [written] = file || existsSync(path) ? readDocuments(path) : [];
  const layers: [source: string, values: unknown][] = [[path, written?.value ?? {}]];
  for (const name of SETTING_NAMES) {
    const variable = `BERTH_${name.toUpperCase()}`;
    if (process.env[variable]) layers.push([variable, { [name]: process.env[variable] }]);
    if (flags[name] !== undefined) layers.push([`--${name.replaceAll('_', '-')}`, { [name]: flags[name] }]);
  }
  // Each source is checked alone, so that an error can say where to look.
  for (const [source, values] of layers) {
    try {
      validate(settingsSchema, values);
    } catch (error) {
      throw invalid(`${source}: ${messageOf(error)}`);
    }
  }
  const settings = validate(settingsSchema, Object.assign({}, ...layers.map(([, values]) => values)));
  if (!settings.tls_certificate !== !settings.tls_key) throw invalid('tls_certificate and tls_key go together');
  if (!settings.smtp_url !== !settings.smtp_from) throw invalid('smtp_url and smtp_from go together');
  return settings;
}
