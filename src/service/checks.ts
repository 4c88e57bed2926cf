import { existsSync } from 'node:fs';
import type { Home } from '../client/local/home.js';
import { spaceIn } from '../host/machine.js';
import { messageOf } from '../model/refusal.js';
import type { Settings } from '../model/site/settings.js';
import { formatSize, GIB } from '../model/units.js';
import { reachControl, readMembership } from '../workers/runner/membership.js';
import { checkEngine, checkLimits } from './docker-checks.js';
import { checkFirewall } from './firewall-check.js';
import { liveProcesses, ROLES } from './instance.js';
import { checkPolicyInForce } from './policy-check.js';
import { requirePort } from './ports.js';
import { loadSettings } from './settings.js';
import { checkControlSettings, checkRunnerSettings, writableAncestor } from './settings-checks.js';
import { OPEN_TO_ALL, temporalNetwork } from './temporal-access.js';
import { findPip, findTemporal, INSTALL_ADVICE } from './temporal-binary.js';
import { externalTemporal, temporalPorts } from './temporal-server.js';
import { inspectTemporal, untestedNotice } from './temporal-version.js';

export interface Finding {
  check: string;
  result: 'ok' | 'warning' | 'problem';
  /** What was found and, for a warning or a problem, how to fix it. */
  detail: string;
}

/** A check returns what it found, or a warning, and throws a problem. */
type Check = () => Promise<string | { warning: string }>;

const MIN_FREE_SPACE = 5 * GIB;
const TEMPORAL_TIMEOUT_MS = 10_000;

/**
 * Checks each prerequisite of `berth up` with these flags, or of a runner's start. If no `start` is planned, a home that
 * has never been used may still become either.
 */
export async function diagnose(
  home: Home,
  configFile: string | undefined,
  start?: { flags?: Record<string, unknown>; runner?: boolean },
): Promise<Finding[]> {
  const { flags = {}, runner = true } = start ?? {};
  const mayJoin = !start && !existsSync(home.adminTokenFile);
  const settings = () => loadSettings(home, configFile, flags);
  const checks: Record<string, Check> = {
    'Node.js': checkNode,
    Settings: async () => {
      if (!home.isRemoteRunner) await checkControlSettings(settings());
      if (runner) checkRunnerSettings(home, settings());
      return 'valid';
    },
    ...(runner && { Docker: checkEngine, Limits: checkLimits }),
    // Only root may ask firewalld, or set up the overlay.
    ...(process.geteuid?.() === 0 && {
      Firewall: async () => checkFirewall(settings().overlay_port, !home.isRemoteRunner),
    }),
    Temporal: async () => (home.isRemoteRunner ? 'not needed on a runner' : checkTemporal(home, settings(), mayJoin)),
    ...(!home.isRemoteRunner && { Access: () => checkAccess(home) }),
    Home: () => checkHome(home),
    Berth: async () => checkBerth(home, settings()),
    ...(liveProcesses(home).control && { Policy: () => checkPolicyInForce(home) }),
  };
  const findings: Finding[] = [];
  for (const [check, run] of Object.entries(checks)) {
    const found = await run().catch((error) => ({ problem: messageOf(error) }));
    if (typeof found === 'string') findings.push({ check, result: 'ok', detail: found });
    else if ('warning' in found) findings.push({ check, result: 'warning', detail: found.warning });
    else {
      // One fault can fail several checks.
      const earlier = findings.find(({ detail }) => detail === found.problem);
      findings.push({
        check,
        result: 'problem',
        detail: earlier ? `not checked: see ${earlier.check}` : found.problem,
      });
    }
  }
  return findings;
}

async function checkNode(): Promise<string> {
  const [major = 0, minor = 0] = process.versions.node.split('.').map(Number);
  if (major < 20 || (major === 20 && minor < 19))
    throw new Error(`version ${process.versions.node} is too old. Install 20.19 or later.`);
  if (process.platform !== 'linux')
    throw new Error('"berth up" needs Linux. From here, set BERTH_URL and BERTH_TOKEN to use another machine.');
  return `version ${process.versions.node}`;
}

async function checkTemporal(home: Home, settings: Settings, mayJoin: boolean) {
  if (externalTemporal(home)) return checkExternalTemporal();
  const live = liveProcesses(home);
  if (!live.temporal && !live.relay) await temporalPorts(settings, settings.listen.port, () => {});
  const notices: string[] = [];
  const binary = await findTemporal(settings.temporal_binary, (line) => notices.push(line));
  if (!binary) {
    if (await findPip()) return [...notices, 'not here yet; "berth up" will fetch it with pip'].join(' ');
    const forRunner = 'it is missing. A runner that joins a cluster does not need it, but "berth up" does.';
    if (mayJoin) return { warning: [...notices, forRunner, INSTALL_ADVICE].join(' ') };
    throw new Error([...notices, `it is missing. ${INSTALL_ADVICE}`].join(' '));
  }
  const found = await inspectTemporal(binary);
  if ('problem' in found) throw new Error(`${found.problem}. ${INSTALL_ADVICE}`);
  const warning = untestedNotice(binary, found.version);
  return warning ? { warning } : [...notices, `temporal version ${found.version} at ${binary}`].join(' ');
}

async function checkAccess(home: Home) {
  if (externalTemporal(home)) return "whoever the site's Temporal lets in can act as any user";
  const network = await temporalNetwork();
  if ('warning' in network) return network;
  network.close();
  return liveProcesses(home).temporal && !home.addresses()?.temporal_closed
    ? { warning: `${OPEN_TO_ALL}. Restart Berth to close it.` }
    : "other accounts on this machine need an admin's token for Temporal";
}

async function checkExternalTemporal(): Promise<string> {
  const [{ Connection }, { temporalTarget }] = await Promise.all([
    import('@temporalio/client'),
    import('../workers/temporal-connection.js'),
  ]);
  const { options } = temporalTarget('external');
  const connection = await Connection.connect({ ...options, connectTimeout: TEMPORAL_TIMEOUT_MS }).catch((error) => {
    throw new Error(
      `cannot reach Temporal at ${options.address}: ${messageOf(error)}. Check the TEMPORAL_* variables.`,
    );
  });
  await connection.close();
  return `the site's own, at ${options.address}`;
}

async function checkHome({ folder }: Home) {
  const existing = await writableAncestor(folder).catch((error) => {
    throw new Error(`${messageOf(error)}. Set BERTH_HOME to a folder of your own.`);
  });
  const { free } = await spaceIn(existing);
  const found = `${folder}, with ${formatSize(free)} free`;
  return free < MIN_FREE_SPACE ? { warning: `${found}. Make room, or set BERTH_HOME to a larger disk.` } : found;
}

async function checkBerth(home: Home, { listen }: Settings): Promise<string> {
  const live = liveProcesses(home);
  if (home.isRemoteRunner) {
    const { url } = await reachControl(readMembership(home));
    return `a runner, ${live.runner ? 'running' : 'not running'}, that reaches its control process at ${url}`;
  }
  if (!live.supervisor) {
    await requirePort(listen.host, listen.port, "Berth's API", '"berth up --listen HOST:PORT"');
    return `not running, and port ${listen.port} is free`;
  }
  const { embedded, temporal_closed } = home.addresses() ?? {};
  if (!live.control || (embedded && !live.temporal) || (temporal_closed && !live.relay))
    throw new Error(`a part of it keeps ending. See ${home.logFile}.`);
  return `running at ${home.addresses()?.url} (${ROLES.flatMap((role) => (live[role] ? `${role} ${live[role].pid}` : [])).join(', ')})`;
}
