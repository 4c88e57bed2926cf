import { existsSync } from 'node:fs';
import type { Home } from '../client/local/home.js';
import { DockerEngine } from '../host/docker/engine.js';
import { ContainerInventory, devicesUsedBy } from '../host/docker/inventory.js';
import { DeviceAccess, usesCdi } from '../host/gpu/device-access.js';
import { Gpus } from '../host/gpu/gpus.js';
import { runProbe } from '../host/gpu/probe.js';
import type { Device } from '../model/gpus/devices.js';
import { messageOf } from '../model/refusal.js';
import type { Settings } from '../model/site/settings.js';
import { formatSize, plural } from '../model/units.js';
import type { Finding } from './checks.js';
import { loadSettings } from './settings.js';

type Verdict = Omit<Finding, 'check'>;

const ok = (detail: string): Verdict => ({ result: 'ok', detail });
const warning = (detail: string): Verdict => ({ result: 'warning', detail });
const problem = (detail: string): Verdict => ({ result: 'problem', detail });

const MAKE_SPEC = '"sudo nvidia-ctk cdi generate --output=/etc/cdi/nvidia.yaml"';

/** Advice by the error of a container that failed. The first match counts. */
const REMEDIES: [RegExp, string][] = [
  [
    /could not select device driver|no known GPU vendor|nvidia-container-runtime-hook.*not found/,
    "Install NVIDIA's container toolkit, and restart Docker.",
  ],
  [/version mismatch/i, 'The driver has been upgraded since it was loaded. Restart the machine.'],
  [/CDI/, `Write the CDI spec again: ${MAKE_SPEC}.`],
  [
    /nvidia-smi: (command )?not found/,
    "NVIDIA's container toolkit added no driver to the container. Install it again.",
  ],
  [/NVML: Unknown Error/, 'Set "no-cgroups = false" in /etc/nvidia-container-runtime/config.toml.'],
];

function explained(error: string): string {
  const remedy = REMEDIES.find(([pattern]) => pattern.test(error))?.[1];
  return `${error.replace(/\s+/g, ' ').trim()}. ${remedy ?? ''}`.trim();
}

/** Checks the driver, and runs a container on each GPU that is free, giving it the device as a job would get it. */
export async function diagnoseGpus(home: Home, configFile: string | undefined): Promise<Finding[]> {
  const gpus = new Gpus();
  await gpus.refresh();
  const findings: Finding[] = [{ check: 'GPU driver', ...checkDriver(gpus) }];
  if (gpus.devices.length === 0) return findings;
  try {
    const settings = loadSettings(home, configFile);
    const engine = await DockerEngine.find();
    const access = new DeviceAccess(engine);
    for (const device of gpus.devices)
      findings.push({ check: `GPU ${device.label}`, ...(await checkDevice(engine, access, gpus, device)) });
    findings.push({ check: 'GPU access', ...(await checkAccess(engine, access, gpus.devices, settings)) });
    findings.push({ check: 'Locked memory', ...(await checkLockedMemory(access)) });
    findings.push({ check: 'InfiniBand', ...checkInfiniband(settings) });
  } catch (error) {
    findings.push({ check: 'GPUs', ...problem(`not checked: ${messageOf(error)}`) });
  }
  return findings;
}

function checkDriver(gpus: Gpus): Verdict {
  if (!gpus.isInstalled) return problem("nvidia-smi is not on PATH. Install NVIDIA's driver.");
  if (gpus.problem) return problem(explained(gpus.problem));
  const [first] = gpus.devices;
  if (!first)
    return problem(
      'no card can be used. One in MIG mode needs slices ("nvidia-smi mig -cgi PROFILE -C"); else see "nvidia-smi".',
    );
  return ok(`${plural(gpus.devices.length, 'device')}, for images up to CUDA ${first.cuda ?? '(unknown)'}`);
}

async function checkDevice(engine: DockerEngine, access: DeviceAccess, gpus: Gpus, device: Device): Promise<Verdict> {
  const name = [device.model, device.profile, device.memory && formatSize(device.memory)].filter(Boolean).join(', ');
  const user = await userOf(engine, gpus, device);
  if (user) return warning(`${name}: not tried, since ${user} is using it`);
  let listed: string;
  try {
    listed = await runProbe(engine, {
      // nvidia-smi prints its errors on stdout.
      script: 'list=$(nvidia-smi -L) && echo "$list" || { echo "$list" >&2; exit 1; }',
      hostConfig: await access.forGpus([device]),
      variables: [`NVIDIA_VISIBLE_DEVICES=${device.uuid}`],
      librariesOf: ['/usr/bin/nvidia-smi'],
    });
  } catch (error) {
    return problem(`${name}: the container failed: ${explained(messageOf(error))}`);
  }
  const seen = gpus.devices.filter(({ uuid }) => listed.includes(`(UUID: ${uuid})`));
  if (seen.length === 1 && seen[0] === device) return ok(`${name}: a container sees it, and no other`);
  const labels = seen.map(({ label }) => `GPU ${label}`).join(', ') || 'no GPU';
  return problem(
    `${name}: a container that was given it sees ${labels}. Check /etc/nvidia-container-runtime/config.toml and, if there is a CDI spec, write it again: ${MAKE_SPEC}.`,
  );
}

async function userOf(engine: DockerEngine, gpus: Gpus, device: Device): Promise<string | undefined> {
  const running = (await new ContainerInventory(engine).take()).filter(({ State }) => State.Running);
  const holderOf = (isWanted: (used: Device) => boolean) =>
    running.find((container) => devicesUsedBy(container, gpus.devices).some(isWanted));
  const holder = holderOf((used) => used === device);
  if (holder) return `the container ${holder.Name.slice(1)}`;
  // nvidia-smi names only a process's card. A container on another slice of the card accounts for its processes.
  const isBusy = (await gpus.busyCards()).includes(device.card) && !holderOf(({ card }) => card === device.card);
  return isBusy ? 'a process outside Docker' : undefined;
}

async function checkAccess(
  engine: DockerEngine,
  access: DeviceAccess,
  devices: readonly Device[],
  { runner_privileged }: Settings,
): Promise<Verdict> {
  if (runner_privileged)
    return warning('with runner_privileged every job can use every GPU. Turn it off to share them.');
  const config = await access.forGpus(devices);
  if (usesCdi(config)) return ok('by CDI, so "systemctl daemon-reload" takes no GPU from a job');
  const hasNode = ({ minor }: Device) =>
    config.Devices?.some(({ PathInContainer }) => PathInContainer === `/dev/nvidia${minor}`);
  if (devices.every(hasNode))
    return ok('by NVIDIA\'s hook, with the device nodes listed to outlast "systemctl daemon-reload"');
  const { CgroupDriver } = await engine.json<{ CgroupDriver: string }>('GET', '/info');
  if (CgroupDriver !== 'systemd') return ok("by NVIDIA's hook; systemd does not manage Docker's cgroups");
  return warning(
    `a card has no node in /dev, so "systemctl daemon-reload" would take it from its job. On Docker 28.2 or later, make a CDI spec: ${MAKE_SPEC}.`,
  );
}

async function checkLockedMemory(access: DeviceAccess): Promise<Verdict> {
  if (await access.canLockMemory()) return ok('a GPU job may lock all of its memory');
  return warning("Docker cannot raise the limit, which NCCL may need. Set LimitMEMLOCK=infinity in Docker's unit.");
}

function checkInfiniband({ runner_infiniband: paths }: Settings): Verdict {
  const missing = paths.find((path) => !existsSync(path));
  if (missing) return problem(`${missing} does not exist. Load the ib_uverbs module, or correct runner_infiniband.`);
  if (paths.length > 0) return ok(`multi-node jobs get ${paths.join(', ')}`);
  if (!existsSync('/dev/infiniband')) return ok('this machine has none');
  return warning('jobs do not get it. For multi-node jobs, set runner_infiniband to /dev/infiniband.');
}
