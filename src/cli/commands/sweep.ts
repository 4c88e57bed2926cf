import { join } from 'node:path';
import { Client } from '../../client/sdk/client.js';
import { nameRulesAt } from '../../client/transfer/destination.js';
import { localPaths } from '../../client/transfer/local-names.js';
import type { RequestInput } from '../../model/requests/request.js';
import { fetchCommand, sayGoesOn, tellIfLeft } from '../fetch-hint.js';
import { fetchOutput } from '../fetch-output.js';
import { mountLocal } from '../input-flags.js';
import { offerLocalImage } from '../local-image.js';
import { type JsonOption, print, printJson, say, shortId } from '../output.js';
import { outputOf } from '../output-flags.js';
import { type RunFlags, requestOf, withFlagNames } from '../run-request.js';
import { commandAt, pointsOf, type SweepFlags } from '../sweep-points.js';
import { waitForAll } from '../waiting.js';

export async function sweep(
  image: string,
  command: string[],
  options: RunFlags & SweepFlags & JsonOption & { detach?: boolean },
) {
  const client = new Client();
  const points = pointsOf(options);
  const commands = points.map((point) => commandAt(point, command));
  const destination = outputOf(options)?.local;
  const batch = await withFlagNames(async () => {
    const { notify, ...base } = await requestOf(client, image, command, options, options.files !== undefined);
    base.container_image = await offerLocalImage(client, image);
    const requests: RequestInput[] = [];
    for (const [index, { label, values, file }] of points.entries()) {
      requests.push({
        ...base,
        name: `${options.name ?? 'sweep'}[${label}]`.slice(0, 255),
        command: base.command && commands[index],
        environment: { ...base.environment, ...values, ...(file && { FILE: file.path }) },
        // Each file gets its own collection, so that a change to one file reruns only that file's job.
        mounts: { ...base.mounts, ...(file && { [file.path]: await mountLocal(client, file.local, options.exclude) }) },
      });
    }
    return client.batches.submit(requests, { name: options.name, notify });
  });

  const id = options.name ?? shortId(batch.uuid);
  say(`submitted ${points.length} jobs as batch ${id}; "berth wait", "berth cancel" and "berth ps" take that id`);
  const tell = () => sayGoesOn(batch.uuid, destination ? [fetchCommand(batch.uuid, destination)] : []);
  if (options.detach) {
    if (destination) tell();
    return options.json ? printJson(batch) : print(batch.uuid);
  }
  const uuids = batch.requests.map(({ uuid }) => uuid);
  const folders = destination
    ? labelFolders(
        destination,
        points.map(({ label }) => label),
      )
    : [];
  await tellIfLeft(tell, ['SIGINT', 'SIGTERM', 'SIGHUP'], () =>
    waitForAll(client, uuids, options, async (job) => {
      const folder = folders[uuids.indexOf(job.uuid)];
      if (folder) await fetchOutput(client, job, folder);
    }),
  );
}

/** A label is the user's text, so it may be too long for a name, or differ from another only in case. */
function labelFolders(destination: string, labels: string[]): string[] {
  const local = localPaths(labels, nameRulesAt(destination));
  return labels.map((label) => {
    const name = local.get(label) ?? label;
    if (name !== label) say(`the output of ${label} goes to ${name}, to suit this file system`);
    return join(destination, name);
  });
}
