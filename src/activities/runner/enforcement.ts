import { existsSync } from 'node:fs';
import { appendFile } from 'node:fs/promises';
import { sampleActivity } from '../../host/docker/activity.js';
import { ignoreNotFound } from '../../host/docker/engine.js';
import { devicesUsedBy, isJob } from '../../host/docker/inventory.js';
import { Scratch } from '../../host/files/scratch.js';
import type { Device } from '../../model/gpus/devices.js';
import { dockerName } from '../../model/ids.js';
import { JobFailure } from '../../model/requests/failure.js';
import type { LeasedContainer, RunnerHost } from './host.js';
import { step } from './step.js';

/** The activities that the limit enforcer runs on a runner. */
export function enforcementActivities(host: RunnerHost) {
  return {
    sampleActivity: (container: string, gpus: string[]) =>
      step(async (signal) => {
        const sample = await sampleActivity(host.engine, host.gpus, container, gpus, signal);
        if (typeof sample?.networkBytes === 'number') sample.networkBytes += host.tunnels.bytesFor(container);
        return sample;
      }),

    async noteInLog(uuid: string, message: string): Promise<void> {
      const log = new Scratch(host.jobsFolder, uuid).log('stderr');
      if (existsSync(log)) await appendFile(log, `\n[berth: ${message}]\n`);
    },

    stopGuest: (id: string, graceMs: number): Promise<void> =>
      step(async (signal) => {
        await host.engine
          .json('POST', `/containers/${id}/stop`, { query: { t: String(Math.ceil(graceMs / 1000)) }, signal })
          .catch(ignoreNotFound);
      }),

    /** Docker refuses if the container is running again. Its volumes stay, since they may hold somebody's work. */
    async removeGuest(id: string): Promise<void> {
      await host.engine.json('DELETE', `/containers/${id}`).catch(ignoreNotFound);
    },
  };
}

/**
 * Returns the job's GPUs. Asks Docker whether they are free, since the GPU ledger learns of an unmanaged container a
 * moment late.
 */
export async function requireGpusUnused(host: RunnerHost, { container }: LeasedContainer): Promise<Device[]> {
  const devices = container.gpu_uuids.flatMap((uuid) => host.gpus.devices.find((gpu) => gpu.uuid === uuid) ?? []);
  if (devices.length < container.gpu_uuids.length) throw new JobFailure('gpu', 'its GPU has gone from the runner');
  if (devices.length === 0) return [];
  const user = (await host.inventory.take()).find(
    (other) =>
      other.State.Running && other.Name !== `/${dockerName(container)}` && devicesUsedBy(other, devices).length > 0,
  );
  // If the GPU's user is a Berth job, that job has lost its lease and will soon be removed. The failure then counts as
  // an attempt, because free retries would loop until the removal.
  if (user) throw new JobFailure(isJob(user) ? 'start' : 'gpu', 'another container is using its GPU');
  return devices;
}
