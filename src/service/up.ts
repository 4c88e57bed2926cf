import { readFileSync, writeFileSync } from 'node:fs';
import type { Addresses, Home } from '../client/local/home.js';
import { Client } from '../client/sdk/client.js';
import type { Settings } from '../model/site/settings.js';
import { dashboardUrl, localUrl } from '../workers/control/urls.js';
import type { Launch } from '../workers/process.js';
import { defaultRunnerName } from '../workers/runner/membership.js';
import { prepareDocker } from './docker-checks.js';
import { requirePort } from './ports.js';
import { closeState } from './private-state.js';
import { checkOverlay, checkRunnerSettings, savedRunnerName } from './settings-checks.js';
import { type Running, Supervisor, type SupervisorOptions } from './supervisor.js';
import { guardTemporal, temporalNetwork } from './temporal-access.js';
import { findOrFetchTemporal } from './temporal-binary.js';
import { externalTemporal, guardFirstStart, LOOPBACK, temporalArguments, temporalPorts } from './temporal-server.js';

/** Starts Temporal, the control process and a runner, and keeps them running. Resolves once all can take work. */
export function up(home: Home, settings: Settings, options: SupervisorOptions & { runner: boolean }): Promise<Running> {
  return Supervisor.run(home, options, async (supervisor) => {
    if (home.isRemoteRunner)
      throw new Error(`${home.folder} is the home of a runner; start that with "berth runner start"`);
    const { host } = settings.listen;
    const listen = { host, port: await requirePort(host, settings.listen.port, "Berth's API", '--listen HOST:PORT') };
    const external = externalTemporal(home);
    const ports = external ? undefined : await temporalPorts(settings, listen.port, options.say);
    if (options.runner) await prepareDocker(options.say);
    await checkOverlay(settings);
    await closeState(home, settings, options.say);
    const network = ports && (await networkOrWarning(supervisor, options.say));
    const url = localUrl(listen);
    const addresses: Addresses = {
      url,
      temporal: external ?? `${LOOPBACK}:${ports?.server}`,
      temporal_ui: ports ? `http://${LOOPBACK}:${ports.ui}` : settings.temporal_ui_url && `${url}/temporal/`,
      embedded: !external,
      temporal_closed: network !== undefined,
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
      if (network) await guardTemporal(supervisor, ports);
      await Promise.race([
        supervisor.startTemporal(binary, temporalArguments(home, ports.server, ports.ui), network),
        Promise.all([network && supervisor.startRelay(network), supervisor.startService('control', launch)]),
      ]);
      await confirmSchema();
    } else {
      await supervisor.startService('control', launch);
    }
    if (options.runner) await supervisor.startService('runner', launch);
    writeFileSync(home.addressesFile, JSON.stringify(addresses, null, 2));
    const token = readFileSync(home.adminTokenFile, 'utf8').trim();
    const link = await new Client({ url, token }).loginLink();
    const lines = [
      `Dashboard        ${settings.public_url ? `${dashboardUrl(settings)}/${new URL(link).hash}` : link}`,
      `API              ${url}  (reference: ${url}/docs)`,
      addresses.temporal_ui && `Temporal Web UI  ${addresses.temporal_ui}`,
      `Temporal         ${addresses.temporal}`,
      `State and log    ${home.folder}`,
    ];
    return ['Berth is up.', ...lines].filter(Boolean).join('\n  ');
  });
}

async function networkOrWarning(supervisor: Supervisor, say: (line: string) => void) {
  const network = await temporalNetwork();
  if ('warning' in network) return void say(network.warning);
  supervisor.atStop(() => network.close());
  return network;
}

/** The name is saved at the first start, since jobs are locked to a runner's name and a hostname can change. */
function localRunnerName(home: Home, settings: Settings): string {
  checkRunnerSettings(home, settings);
  const saved = savedRunnerName(home);
  const name = saved ?? settings.runner_name ?? defaultRunnerName();
  if (saved === undefined) writeFileSync(home.path('runner.name'), name, { flush: true });
  return name;
}
