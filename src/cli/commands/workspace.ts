import { Client } from '../../client/sdk/client.js';
import { invalid } from '../../model/refusal.js';
import { WORKSPACE_FIELDS, type Workspace } from '../../model/requests/workspace.js';
import { offerLocalImage } from '../local-image.js';
import { type JsonOption, print, printJson, say } from '../output.js';
import { ownerColumn } from '../owners.js';
import { type RunFlags, requestOf, withFlagNames } from '../run-request.js';
import { age, printTable } from '../table.js';

type Waiting = JsonOption & { detach?: boolean };

export async function start(
  name: string,
  image: string,
  words: string[],
  options: Omit<RunFlags, 'reuse'> & Waiting,
): Promise<void> {
  const client = new Client();
  const workspace = await withFlagNames(async () => {
    const request = await requestOf(client, image, words, { ...options, reuse: false });
    const fields = Object.fromEntries(Object.entries(request).filter(([field]) => field in WORKSPACE_FIELDS));
    return client.workspaces.start({ ...fields, name, container_image: await offerLocalImage(client, image) });
  });
  await untilRunning(client, workspace, options);
}

export async function resume(name: string, options: Waiting): Promise<void> {
  const client = new Client();
  await untilRunning(client, await client.workspaces.resume(name), options);
}

async function untilRunning(client: Client, { uuid, name, request_uuid }: Workspace, options: Waiting): Promise<void> {
  for await (const job of options.detach ? [] : client.watch(request_uuid)) {
    if (job.status === 'running' || job.status === 'paused') break;
    if (job.state === 'Final') throw invalid(`${name} has stopped: ${job.failure?.message ?? 'its command ended'}`);
    if (job.waiting_reason) say(job.waiting_reason);
  }
  report(await client.workspaces.show(uuid), options);
  if (!options.json) say(`enter it with "berth exec -it ${name} sh"`);
}

export async function stop(name: string, options: JsonOption): Promise<void> {
  report(await new Client().workspaces.stop(name), options);
}

export async function rm(name: string, options: JsonOption & { force?: boolean }): Promise<void> {
  const workspace = await new Client().workspaces.remove(name, options);
  if (options.json) printJson(workspace);
  else print(workspace.name);
}

export async function snapshot(name: string, image: string | undefined, options: JsonOption): Promise<void> {
  const made = await new Client().workspaces.snapshot(name, { name: image });
  if (options.json) printJson(made);
  else print(made.name);
}

export async function ls(options: JsonOption): Promise<void> {
  const client = new Client();
  const items = await client.workspaces.list();
  if (options.json) return printJson({ items });
  const owner = await ownerColumn(client);
  printTable([
    ['NAME', 'STATUS', 'RUNNER', 'GPUS', 'IMAGE', 'CREATED', 'UUID', ...owner.head, 'NOTE'],
    ...items.map((item) => [
      item.name,
      item.status,
      item.runner,
      item.gpu_uuids.length,
      item.container_image,
      age(item.created_at),
      item.uuid,
      ...owner.of(item),
      item.note,
    ]),
  ]);
}

function report(workspace: Workspace, options: JsonOption): void {
  if (options.json) printJson(workspace);
  else print(`${workspace.name} ${workspace.status}`);
}
