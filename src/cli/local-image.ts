import { createHash } from 'node:crypto';
import { Home } from '../client/local/home.js';
import type { Client } from '../client/sdk/client.js';
import { say } from './output.js';
import { withProgress } from './progress.js';

/**
 * As with `docker run`, a name means the image on this machine, so a locally built image is pushed. An image that may
 * be from a registry is left for the runners to pull, since they may need another architecture, and is pushed only if
 * they cannot. `submit` is called with the name under which to request the image, and again after such a push.
 */
export async function submitWithLocalImage<Request extends { uuid: string }>(
  client: Client,
  name: string,
  submit: (name: string) => Promise<Request>,
): Promise<Request> {
  const { reference, mayBeLacking } = await offer(client, name);
  const first = await submit(reference);
  if (!mayBeLacking || !(await lacksImage(client, first.uuid))) return first;
  await push(client, name);
  return submit(name);
}

/**
 * The name under which to request a local image, for work that cannot simply be submitted twice. If the image may
 * be from a registry, a request that runs nothing asks the runners to pull it, once.
 */
export async function offerLocalImage(client: Client, name: string): Promise<string> {
  const { reference, mayBeLacking } = await offer(client, name);
  if (!mayBeLacking || reference === name) return reference;
  const { uuid } = await client.submit(
    { name: 'image check', container_image: reference, command: ['true'], only_existing: true },
    { idempotencyKey: `image-check-${createHash('sha256').update(reference).digest('hex')}` },
  );
  if (!(await lacksImage(client, uuid))) return reference;
  await push(client, name);
  return name;
}

async function offer(client: Client, name: string): Promise<{ reference: string; mayBeLacking: boolean }> {
  // The local runner uses the same Docker daemon, and exports images to other runners itself.
  const local = new Home().addresses();
  if (local?.url === client.url && local.runner) return { reference: name, mayBeLacking: false };
  const { comparison, reference } = await client.images.locate(name);
  if (comparison === 'only here') await push(client, name);
  return { reference, mayBeLacking: comparison === 'from a registry' };
}

async function push(client: Client, name: string): Promise<void> {
  say(`pushing ${name}, which the runners lack`);
  await withProgress(name, (transfer) => client.images.push(name, transfer));
}

async function lacksImage(client: Client, uuid: string): Promise<boolean> {
  for await (const job of client.watch(uuid)) {
    if (job.waiting_kind !== 'image' && (job.container || job.waiting_reason || job.failure))
      return job.failure?.kind === 'image';
  }
  return false;
}
