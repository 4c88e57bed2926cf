import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import type { Addresses, Home } from '../client/local/home.js';
import { Client } from '../client/sdk/client.js';
import type { Settings } from '../model/site/settings.js';
import { localUrl } from '../workers/control/urls.js';
import type { Launch } from '../workers/process.js';
import { defaultRunnerName } from '../workers/runner/membership.js';
import { checkOverlay, requireDocker } from './checks.js';
import { probePort, requirePort } from './ports.js';
import { type Running, Supervisor, type SupervisorOptions } from './supervisor.js';
import { findOrFetchTemporal } from './temporal-binary.js';
import { guardFirstStart, temporalArguments } from './temporal-server.js';

const LOOPBACK = '127.0.0.1';

/** Starts Temporal, the control process and a runner, and keeps them running. Resolves once all can take work. */
export function up(home: Home, settings: Settings, options: SupervisorOptions & { runner: boolean }): Promise<Running> {
  return Supervisor.run(home, options, async (supervisor) => {
    if (home.isRemoteRunner)
      throw new Error(`${home.folder} is the home of a runner; start that with "berth runner start"`);
    const { host } = settings.listen;
    const listen = { host, port: await requirePort(host, settings.listen.port, "Berth's API", '--listen HOST:PORT') };
    const external = externalTemporal(home);
    const ports = external ? undefined : await temporalPorts(settings, listen.port, options.say);
    if (options.runner) await requireDocker();
    await checkOverlay(settings);
    const url = localUrl(listen);
    const addresses: Addresses = {
      url,
      temporal: external ?? `${LOOPBACK}:${ports?.server}`,
      temporal_ui: ports ? `http://${LOOPBACK}:${ports.ui}` : settings.temporal_ui_url && `${url}/temporal/`,
      embedded: !external,
      runner: options.runner,
      site_certificate: settings.tls_certificate !== undefined,
    };
    const launch: Launch = {
      home: home.folder,
      settings: { ...settings, listen },
      local: {
        url,
        temporalUi: ports ? addresses.temporal_ui : settings.temporal_ui_url && '/temporal',
        temporal: external ? 'external' : { embedded: addresses.temporal },
        runner: options.runner ? localRunnerName(home, settings) : undefined,
      },
    };

    if (ports) {
      const binary = await findOrFetchTemporal(settings.temporal_binary, options.say);
      const confirmSchema = await guardFirstStart(home);
      await Promise.race([
        supervisor.startTemporal(binary, temporalArguments(home, ports.server, ports.ui)),
        supervisor.startService('control', launch),
      ]);
      await confirmSchema();
    } else {
      await supervisor.startService('control', launch);
    }
    if (options.runner) await supervisor.startService('runner', launch);
    writeFileSync(home.addressesFile, JSON.stringify(addresses, null, 2));
    const token = readFileSync(home.adminTokenFile, 'utf8').trim();
    const lines = [
      `Dashboard        ${await new Client({ url, token }).loginLink()}`,
      `API              ${url}  (reference: ${url}/docs)`,
      addresses.temporal_ui && `Temporal Web UI  ${addresses.temporal_ui}`,
      `Temporal         ${addresses.temporal}`,
      `State and log    ${home.folder}`,
    ];
    return ['Berth is up.', ...lines].filter(Boolean).join('\n  ');
  });
}

/**
 * The external Temporal's address, if any. `berth env` exports the embedded server's address too, and that leftover
 * value must not be mistaken for an external server.
 */
function externalTemporal(home: Home): string | undefined {
  const { TEMPORAL_ADDRESS: address, BERTH_EMBEDDED_TEMPORAL: exported } = process.env;
  const last = home.addresses();
  return address && address !== exported && !(last?.embedded && address === last.temporal) ? address : undefined;
}

/**
 * A configured port has to be free. The default ports may be in use by another Temporal, and then others are picked.
 */
async function temporalPorts(settings: Settings, apiPort: number, say: (line: string) => void) {
  async function loopbackPort(setting: 'temporal_port' | 'temporal_ui_port', usual: number, purpose: string) {
    const chosen = settings[setting];
    const remedy = `BERTH_${setting.toUpperCase()}`;
    if (chosen !== undefined) return requirePort(LOOPBACK, chosen, purpose, remedy);
    if (usual !== apiPort && (await probePort(LOOPBACK, usual))) return usual;
    const other = await requirePort(LOOPBACK, 0, purpose, remedy);
    say(`Port ${usual} is taken, so ${purpose} gets port ${other}.`);
    return other;
  }
  return {
    server: await loopbackPort('temporal_port', 7233, 'Temporal'),
    ui: await loopbackPort('temporal_ui_port', 8233, "Temporal's Web UI"),
  };
}

/** The name is saved at the first start, since jobs are locked to a runner's name and a hostname can change. */
function localRunnerName(home: Home, settings: Settings): string {
  const file = home.path('runner.name');
  if (!existsSync(file)) writeFileSync(file, settings.runner_name ?? defaultRunnerName(), { flush: true });
  const name = readFileSync(file, 'utf8').trim();
  if ((settings.runner_name ?? name) !== name)
    throw new Error(`runner_name: this home's runner is already named ${name}`);
  return name;
}
