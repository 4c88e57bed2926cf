import { Home } from '../client/local/home.js';
import type { Client } from '../client/sdk/client.js';
import { say } from './output.js';
import { withProgress } from './progress.js';

/**
 * As with `docker run`, a name means the image on this machine, so a locally built image is pushed. An image from a
 * registry is left for the runners to pull, since they may need another architecture. For such an image this returns a
 * function that pushes it anyway.
 */
export async function offerLocalImage(client: Client, name: string): Promise<(() => Promise<void>) | undefined> {
  // The local runner uses the same Docker daemon, and exports images to other runners itself.
  const local = new Home().addresses();
  if (local?.url === client.url && local.runner) return undefined;
  async function push(): Promise<void> {
    say(`pushing ${name}, which the runners lack`);
    await withProgress(name, (transfer) => client.images.push(name, transfer));
  }
  const comparison = await client.images.compare(name);
  if (comparison === 'only here') await push();
  return comparison === 'from a registry' ? push : undefined;
}
