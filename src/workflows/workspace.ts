import { continueAsNew, workflowInfo } from '@temporalio/workflow';
import type { PushedImage } from '../model/records/records.js';
import type { Failure } from '../model/requests/failure.js';
import { Inbox } from './inbox.js';
import { control, failureOf, onRunner } from './proxies.js';

const IF_REACHABLE = { scheduleToStartTimeout: '1m', retry: { maximumAttempts: 3 } } as const;
const AFTER_A_FAILURE_MS = 600_000;

/** A workspace between its runs: ends its hold on GPUs, and snapshots and removes it when the policy says so. */
export async function workspaceWorkflow({ uuid }: { uuid: string }): Promise<void> {
  const inbox = new Inbox(() => {});
  let done: { snapshotted?: string; filesRemoved?: boolean } = {};
  for (;;) {
    inbox.changed = false;
    const step = await control('See what the policy calls for').reviewWorkspace(uuid, done);
    if (step.next === 'end') return;
    if (step.next === 'wait') {
      await inbox.wait({ until: step.until, timer: 'Policy' });
    } else {
      try {
        if (step.next === 'snapshot') await snapshot(uuid, step.tag);
        else await onRunner(step.runner, 'Remove its files', IF_REACHABLE).removeWorkspaceFiles(uuid);
        done = step.next === 'snapshot' ? { snapshotted: step.request } : { filesRemoved: true };
      } catch {
        // Keep retrying: a workspace is never removed before its snapshot exists, however long its runner is away.
        await inbox.wait({ until: new Date(Date.now() + AFTER_A_FAILURE_MS).toISOString(), timer: 'Try again' });
      }
    }
    if (workflowInfo().continueAsNewSuggested) await continueAsNew<typeof workspaceWorkflow>({ uuid });
  }
}

export function snapshotWorkflow({
  uuid,
  tag,
}: {
  uuid: string;
  tag: string;
}): Promise<PushedImage | { failure: Failure }> {
  return snapshot(uuid, tag).catch((error) => ({ failure: failureOf(error) }));
}

async function snapshot(uuid: string, tag: string): Promise<PushedImage> {
  const { runner, container } = await control('Find its files').findWorkspaceFiles(uuid);
  const imageId = await onRunner(runner, 'Make an image of its files', IF_REACHABLE).snapshotWorkspace(uuid, container);
  return control('Name the image').nameSnapshot(uuid, imageId, tag);
}
