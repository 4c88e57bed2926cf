import { join } from 'node:path';
import { Client } from '../../client/sdk/client.js';
import type { RequestInput } from '../../model/requests/request.js';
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
    const base = await requestOf(client, image, command, options, options.files !== undefined);
    await offerLocalImage(client, image);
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
    return client.batches.submit(requests, { name: options.name });
  });

  const id = options.name ?? shortId(batch.uuid);
  say(`submitted ${points.length} jobs as batch ${id}; "berth wait", "berth cancel" and "berth ps" take that id`);
  if (options.detach) return options.json ? printJson(batch) : print(batch.uuid);
  const uuids = batch.requests.map(({ uuid }) => uuid);
  await waitForAll(client, uuids, options, async ({ uuid, output_uuid }) => {
    if (destination && output_uuid)
      await client.get(output_uuid, join(destination, String(points[uuids.indexOf(uuid)]?.label)));
  });
}
