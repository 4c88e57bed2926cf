import type { Garbage, RunnerGarbage } from '../model/replay-contract.js';
import { control, failureOf, onControl, onRunner } from './proxies.js';

/** An unreachable runner is skipped until the next collection. */
const IF_REACHABLE = { scheduleToStartTimeout: '15s', retry: { maximumAttempts: 2 } } as const;

/** Frees what nothing needs any more, on the control host and on each runner. A schedule starts it daily. */
export async function garbageWorkflow({ dryRun }: { dryRun: boolean }): Promise<Garbage> {
  const stored = await onControl('Collect collections and blocks').collectGarbage(dryRun);
  const names = await control('List the runners').listRunners();
  const runners = names.map((name) =>
    onRunner(name, `Collect images and scratch space on ${name}`, IF_REACHABLE)
      .collectRunnerGarbage(dryRun)
      .catch((error): RunnerGarbage => ({ name, images: [], scratch: [], skipped: failureOf(error).message })),
  );
  return { ...stored, runners: await Promise.all(runners) };
}
