import { setTimeout as sleep } from 'node:timers/promises';
import { isTransient } from '../../client/errors.js';
import { spaceIn } from '../../host/machine.js';
import { messageOf } from '../../model/refusal.js';
import type { RunnerReport } from '../../model/runners/assignment.js';
import { FEATURES } from '../../model/scheduling/needs.js';
import { formatSize, GIB } from '../../model/units.js';
import type { RunnerHost } from './host.js';

const CHECK_MS = 2000;
const REPORT_MS = 30_000;

/** The runner's capacity and features, and whether it could start a job now. */
export async function currentReport(host: Omit<RunnerHost, 'identity'>): Promise<RunnerReport> {
  const { offer, engine, jobsFolder, gpus } = host;
  const { disks } = host.diskWatch;
  const dockerProblem = await engine.ping().then(() => null, messageOf);
  if (!dockerProblem) await disks.locateDocker().catch(() => {});
  const [{ total, free }] = await Promise.all([spaceIn(jobsFolder), disks.read()]);
  const fullFolders = disks.gauges.flatMap(({ isShort, disk }) => (isShort ? disk.folderNames : []));
  return {
    ...offer,
    features: [...offer.features, ...new Set(fullFolders.map(FEATURES.fullFolder))],
    scratch_total: total,
    scratch_free: free,
    gpus: gpus.devices,
    gpu_problem: gpus.problem,
    problem: dockerProblem ?? diskProblem(host),
  };
}

/** The text leaves out what is free just now, so that it stays the same from one report to the next. */
function diskProblem({ diskWatch, minFreeSpace }: Omit<RunnerHost, 'identity'>): string | null {
  for (const gauge of diskWatch.disks.gauges.filter(({ disk }) => disk.isEssential)) {
    const { unit, disk, free, floor } = gauge;
    const least = unit === 'bytes' && disk.places.has('scratch') ? minFreeSpace : floor;
    if (free >= least) continue;
    const lack = unit === 'bytes' ? `less than ${formatSize(least)} is free` : `it has room for under ${least} files`;
    return [`its ${disk.title} is full: ${lack}`, ...diskWatch.notesOn(gauge)].join('; ');
  }
  return null;
}

/** Runs for the life of the runner's process. The heartbeats tell the control process that the runner is alive. */
export async function sendHeartbeats(host: RunnerHost, signal: AbortSignal): Promise<never> {
  let sent: { news: string; at: number } | undefined;
  for (;;) {
    const report = await currentReport(host);
    const news = JSON.stringify([report.problem, report.gpus, report.gpu_problem, report.features]);
    if (news !== sent?.news || Date.now() - sent.at > REPORT_MS) {
      try {
        await host.api.report(report, false, signal);
        sent = { news, at: Date.now() };
      } catch (error) {
        if (!isTransient(error)) throw error;
      }
    }
    // Cached inputs give way before the scratch disk is short. They can be fetched again.
    const wanted = host.minFreeSpace + Math.min(host.minFreeSpace, GIB) - report.scratch_free;
    if (wanted > 0) host.cache.trim(wanted).catch(() => {});
    await sleep(CHECK_MS, undefined, { signal });
  }
}
