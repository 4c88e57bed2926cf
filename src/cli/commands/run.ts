import { Client } from '../../client/sdk/client.js';
import type { Job } from '../../model/records/records.js';
import { invalid } from '../../model/refusal.js';
import { attach } from '../attach.js';
import { fetchCommand, sayGoesOn } from '../fetch-hint.js';
import { finish, followNodes } from '../finish.js';
import { offerLocalImage, submitWithLocalImage } from '../local-image.js';
import { nodeCountOf, submitNodes } from '../nodes.js';
import { BERTH_FAILED, type JsonOption, print, printJson, printRecord, say, shortId } from '../output.js';
import { outputOf } from '../output-flags.js';
import { type RunFlags, requestOf, withFlagNames } from '../run-request.js';
import { attachTerminal, checkTerminal } from '../terminal.js';

interface Options extends RunFlags, JsonOption {
  detach?: boolean;
  preview?: boolean;
  nodes?: string;
  /** The image came right after `--network`, where Docker expects the name of a network. */
  imageFollowsNetwork?: boolean;
}

export async function run(image: string, command: string[], options: Options): Promise<void> {
  if (options.tty) checkTerminal(image, options);
  const client = new Client();
  const destination = outputOf(options)?.local;
  if (options.nodes !== undefined) return runNodes(client, image, command, nodeCountOf(options.nodes), options);
  const request = await withFlagNames(async () => {
    const input = await requestOf(client, image, command, options);
    return submitWithLocalImage(client, image, (container_image) =>
      options.preview ? client.preview({ ...input, container_image }) : client.submit({ ...input, container_image }),
    );
  });
  const { uuid } = request;

  if (options.preview || options.detach) {
    if (options.json) printJson(await client.show(uuid));
    else print(uuid);
    if (options.preview) describePreview(await client.show(uuid));
    else if (destination) sayGoesOn(uuid, [fetchCommand(uuid, destination)]);
    return;
  }
  const [attempt] = request.attempts;
  if (attempt?.reused) {
    say(
      `${attempt.state === 'Complete' ? 'reused the result of' : 'joined the identical job in'} container ${attempt.container_uuid}`,
    );
  }
  const job = await (options.tty ? attachTerminal(client, uuid, options) : attach(client, uuid, options.json ?? false));
  await finish(client, job, destination, options);
  if (job.failure?.kind === 'image' && options.imageFollowsNetwork)
    say(`"${image}" was taken for the image: --network takes no network's name, and --overlay joins containers`);
}

async function runNodes(
  client: Client,
  image: string,
  command: string[],
  count: number,
  options: Options,
): Promise<void> {
  if (options.preview) throw invalid('--preview: a job with --nodes is never reused, so there is nothing to preview');
  const batch = await withFlagNames(async () => {
    const request = await requestOf(client, image, command, options);
    return submitNodes(client, { ...request, container_image: await offerLocalImage(client, image) }, count);
  });
  const destination = outputOf(options)?.local;
  if (!options.detach) return followNodes(client, batch, destination, options);
  printRecord(batch, options);
  if (destination) sayGoesOn(batch.uuid, [fetchCommand(batch.uuid, destination)]);
}

function describePreview({ uuid, container, attempts, failure, blocked, waiting_reason }: Job): void {
  if (blocked) {
    say(`it is too early to tell: it is ${waiting_reason}`);
  } else if (failure || !container) {
    say(`no container would satisfy it: ${failure?.message}`);
    process.exitCode = BERTH_FAILED;
  } else if (container.state === 'Complete') {
    say(
      `already computed, by container ${container.uuid}${container.output ? `, with output ${container.output}` : ''}`,
    );
  } else {
    const offer = attempts[0]?.reused
      ? `join container ${container.uuid}, which is ${container.state}`
      : 'start a new container';
    say(`it would ${offer}. To go ahead: berth priority ${shortId(uuid)} 500`);
  }
}
