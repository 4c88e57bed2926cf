import { setTimeout as sleep } from 'node:timers/promises';
import { isTransient } from '../../client/errors.js';
import { spaceIn } from '../../host/machine.js';
import { messageOf } from '../../model/refusal.js';
import type { RunnerReport } from '../../model/runners/assignment.js';
import { formatSize } from '../../model/units.js';
import type { RunnerHost } from './host.js';

const CHECK_MS = 2000;
const REPORT_MS = 30_000;

/** The runner's capacity and features, and whether it could start a job now. */
export async function currentReport({
  offer,
  engine,
  jobsFolder,
  minFreeSpace,
  gpus,
}: Omit<RunnerHost, 'identity'>): Promise<RunnerReport> {
  const { total, free } = await spaceIn(jobsFolder);
  const diskProblem =
    free < minFreeSpace ? `its scratch disk is full: less than ${formatSize(minFreeSpace)} is free` : null;
  const dockerProblem = await engine.ping().then(() => null, messageOf);
  return {
    ...offer,
    scratch_total: total,
    scratch_free: free,
    gpus: gpus.devices,
    gpu_problem: gpus.problem,
    problem: dockerProblem ?? diskProblem,
  };
}

/** Runs for the life of the runner's process. The heartbeats tell the control process that the runner is alive. */
export async function sendHeartbeats(host: RunnerHost, signal: AbortSignal): Promise<never> {
  let sent: { news: string; at: number } | undefined;
  for (;;) {
    const report = await currentReport(host);
    const news = JSON.stringify([report.problem, report.gpus, report.gpu_problem]);
    if (news !== sent?.news || Date.now() - sent.at > REPORT_MS) {
      try {
        await host.api.report(report, false, signal);
        sent = { news, at: Date.now() };
      } catch (error) {
        if (!isTransient(error)) throw error;
      }
    }
    await sleep(CHECK_MS, undefined, { signal });
  }
}
