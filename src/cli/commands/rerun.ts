import { Client } from '../../client/sdk/client.js';
import type { Job } from '../../model/records/records.js';
import { attach } from '../attach.js';
import { type JsonOption, print, say } from '../output.js';
import { finish } from './run.js';

export async function rerun(id: string, options: JsonOption & { detach?: boolean }): Promise<void> {
  const client = new Client();
  const original = await client.show(id);
  const { uuid } = await client.rerun(original.uuid);
  if (options.detach) return print(uuid);
  const job = await attach(client, uuid, options.json ?? false);
  await finish(client, job, undefined, options);
  if (job.container?.state === 'Complete') say(comparison(await client.show(original.uuid), job));
}

function comparison({ container: before }: Job, { container: after }: Job): string {
  if (before?.state !== 'Complete') return 'the first run did not complete, so there is nothing to compare';
  const exit =
    before.exit_code === after?.exit_code
      ? ''
      : `; the exit code was ${before.exit_code} and is now ${after?.exit_code}`;
  if (!before.output) return `the job keeps no output to compare${exit}`;
  if (before.output === after?.output) return `the output came out the same${exit}`;
  return `the output differs: it was ${before.output} and is now ${after?.output}${exit}`;
}
