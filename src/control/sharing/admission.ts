import { describeAsk } from '../../model/gpus/devices.js';
import { invalid } from '../../model/refusal.js';
import type { Scheduling } from '../../model/requests/constraints.js';
import { whyNowhere } from '../../model/scheduling/fit.js';
import type { Needs } from '../../model/scheduling/needs.js';
import { placeWhenIdle } from '../../model/scheduling/placement.js';
import { NO_USE, quotaPassed } from '../../model/scheduling/quota.js';
import { useOf } from '../../model/scheduling/scheduler.js';
import { askUnder, type Limits } from '../../model/sharing/limits.js';
import type { KnownRunner } from '../runners/records.js';

const SEE = '; see "berth limits"';

/** Refuses a job, of one container or several, that the runners or its user's limits could never allow. */
export function checkPossible(job: readonly Needs[], limits: Limits, runners: readonly KnownRunner[]): void {
  const allowed = job.map((needs) => ({ ...needs, gpu: askUnder(limits, needs.gpu) }));
  for (const needs of allowed) {
    const { most: _, ...ask } = needs.gpu ?? { device_count: 0 };
    const nowhere = whyNowhere({ ...needs, gpu: needs.gpu && ask }, runners);
    const advice = nowhere?.kind === 'too_large' ? ' Ask for less in runtime_constraints (--cpus, -m).' : '';
    if (nowhere) throw invalid(`cannot run this anywhere: ${nowhere.reason}.${advice}`);
    if (needs.gpu?.most !== undefined && whyNowhere(needs, runners))
      throw invalid(
        `${describeAsk(needs.gpu)} is more than the ${needs.gpu.most / 1000} that its user may have in a container${SEE}`,
      );
  }
  const placements = placeWhenIdle(allowed, runners);
  if (!placements && runners.length > 0)
    throw invalid(`cannot run this anywhere: the runners could not hold all ${job.length} nodes at once`);
  const quota = quotaPassed(limits, NO_USE, useOf(placements ?? job.map((container) => ({ container, devices: [] }))));
  if (quota) throw invalid(`it could never fit its user's ${quota.text}${SEE}`);
}

export function checkPriority(priority: number | null, { max_priority }: Limits): void {
  if ((priority ?? 0) > max_priority) throw invalid(`priority: its user's highest is ${max_priority}${SEE}`);
}

export function checkTimes(
  { max_run_time = 0, stop_timeout = 0, warning_signal }: Scheduling,
  { max_runtime, max_stop_timeout }: Limits,
): void {
  const refuse = (field: string, why: string) => invalid(`scheduling_parameters.${field}: ${why}`);
  if (max_runtime !== null && max_run_time > max_runtime)
    throw refuse('max_run_time', `is more than its user's max_runtime of ${max_runtime} s${SEE}`);
  if (max_stop_timeout !== null && stop_timeout > max_stop_timeout)
    throw refuse('stop_timeout', `is more than its user's max_stop_timeout of ${max_stop_timeout} s${SEE}`);
  if (!warning_signal) return;
  const limit = max_run_time || max_runtime;
  if (!limit) throw refuse('warning_signal', 'needs a time limit (--timeout), and the policy sets none');
  if (warning_signal.before >= limit)
    throw refuse('warning_signal', `${warning_signal.before} s before a time limit of ${limit} s is before the start`);
}
