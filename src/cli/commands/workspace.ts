import { setTimeout as sleep } from 'node:timers/promises';
import { Client } from '../../client/sdk/client.js';
import { invalid } from '../../model/refusal.js';
import { WORKSPACE_FIELDS, type Workspace } from '../../model/requests/workspace.js';
import { offerLocalImage } from '../local-image.js';
import { type JsonOption, print, printJson, say } from '../output.js';
import { ownerColumn } from '../owners.js';
import { constraintsOf, type ResourceFlags, schedulingOf } from '../resource-flags.js';
import { type RunFlags, requestOf, withFlagNames } from '../run-request.js';
import { age, printTable } from '../table.js';

const APP_START_MS = 120_000;
const APP_CHECK_MS = 250;

type Waiting = JsonOption & { detach?: boolean };
type AppFlag = { app?: 'jupyter' | false };

export async function start(
  name: string,
  image: string,
  words: string[],
  options: Omit<RunFlags, 'reuse'> & Waiting & AppFlag,
): Promise<void> {
  const client = new Client();
  const workspace = await withFlagNames(async () => {
    const request = await requestOf(client, image, words, { ...options, reuse: false });
    const fields = Object.fromEntries(Object.entries(request).filter(([field]) => field in WORKSPACE_FIELDS));
    return client.workspaces.start({
      ...fields,
      name,
      app: options.app || undefined,
      container_image: await offerLocalImage(client, image),
    });
  });
  await untilRunning(client, workspace, options);
}

export async function resume(
  name: string,
  options: ResourceFlags & Waiting & AppFlag & { priority?: string },
): Promise<void> {
  const client = new Client();
  const workspace = await withFlagNames(() =>
    client.workspaces.resume(name, {
      runtime_constraints: constraintsOf(options),
      scheduling_parameters: schedulingOf(options),
      priority: options.priority,
      app: options.app === false ? null : options.app,
    }),
  );
  await untilRunning(client, workspace, options);
}

async function untilRunning(client: Client, workspace: Workspace, options: Waiting): Promise<void> {
  const { uuid, name, request_uuid, apps } = workspace;
  for await (const job of options.detach ? [] : client.watch(request_uuid)) {
    if (job.status === 'running' || job.status === 'paused') break;
    if (job.state === 'Final') throw stopped(await client.workspaces.show(uuid));
    if (job.waiting_reason) say(job.waiting_reason);
  }
  for (const app of options.detach ? [] : apps) await untilListening(client, workspace, app);
  report(await client.workspaces.show(uuid), options);
  if (options.json) return;
  for (const { port } of apps) print(await client.workspaces.appLink(uuid, port));
  say(
    apps.length > 0 ? `the link works once; "berth open ${name}" prints another` : `enter it with "berth ssh ${name}"`,
  );
}

/** Waits for an app, so that one which cannot start is reported here. After a while the app's page does the waiting. */
async function untilListening(client: Client, { uuid, name, request_uuid }: Workspace, app: Workspace['apps'][number]) {
  for (const deadline = Date.now() + APP_START_MS; Date.now() < deadline; await sleep(APP_CHECK_MS)) {
    const socket = await client.connect(request_uuid, app.port).catch(() => undefined);
    if (socket) return void socket.destroy();
    const workspace = await client.workspaces.show(uuid);
    if (workspace.status === 'stopping' || workspace.status === 'stopped') throw stopped(workspace);
  }
  say(`${app.name} does not listen on port ${app.port} yet; "berth logs ${name}" may say why`);
}

const stopped = ({ name, note }: Workspace) => invalid(`${name} has stopped: ${note ?? 'it was cancelled'}`);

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
