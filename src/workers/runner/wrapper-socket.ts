import { once } from 'node:events';
import { chmod, chown, rm, stat } from 'node:fs/promises';
import { createServer } from 'node:http';
import { resolve } from 'node:path';
import { json } from 'node:stream/consumers';
import { z } from 'zod';
import type { RunnerHost } from '../../activities/runner/host.js';
import { DockerEngine } from '../../host/docker/engine.js';
import { inspectWhole, observationOf } from '../../host/docker/inventory.js';
import { deviceNodesOf } from '../../host/gpu/device-nodes.js';
import type { Booking } from '../../model/gpus/unmanaged.js';
import type { WrapperAnswer } from '../../model/gpus/wrapper-protocol.js';
import { newUuid } from '../../model/ids.js';
import { messageOf } from '../../model/refusal.js';
import { CONTAINER_TYPES } from '../../model/sharing/limits.js';
import type { Settings } from '../../model/site/settings.js';
import { plainName, text, validate } from '../../model/validation.js';
import type { UnmanagedWatcher } from './unmanaged-watcher.js';

const questionSchema = z.union([
  z.object({ pid: z.int().min(1), start: text.min(1) }),
  z.object({
    pid: z.int().min(1),
    username: plainName,
    type: z.enum(CONTAINER_TYPES),
    name: text.nullable(),
    gpu: z.unknown().optional(),
  }),
]);

/**
 * Serves the Docker wrapper. Anyone who may use Docker's socket may use this one, and the user name that they give is
 * trusted.
 */
export async function serveWrapper(host: RunnerHost, watch: UnmanagedWatcher, path: string): Promise<() => void> {
  async function answer(input: unknown): Promise<WrapperAnswer> {
    const question = validate(questionSchema, input);
    const key = newUuid(host.identity.uuid.slice(0, 5), 'guest');
    if ('start' in question) {
      const container = await inspectWhole(host.engine, question.start);
      const observation = container && observationOf(container, host.gpus.devices);
      if (!observation) return {};
      watch.expect(key, question.pid);
      return withNodes(await host.api.bookAgain(key, observation));
    }
    const { pid, gpu, ...unmanaged } = question;
    const { slice } = await host.api.sliceOf(unmanaged.username);
    if (!gpu) return { slice };
    watch.expect(key, pid);
    return { slice, ...(await withNodes(await host.api.book({ ...unmanaged, key, gpu }))) };
  }

  /** A `start` needs this too, since it makes the nodes that are missing after a boot. */
  async function withNodes(booking: Booking): Promise<WrapperAnswer> {
    if ('waiting' in booking) return { booking };
    const gpus = host.gpus.devices.filter(({ uuid }) => booking.gpu_uuids.includes(uuid));
    return { booking, device_nodes: await deviceNodesOf(gpus, '/') };
  }

  const server = createServer(async (request, response) => {
    const reply = await json(request)
      .then(answer)
      .catch((error): WrapperAnswer => ({ error: messageOf(error) }));
    response.end(JSON.stringify(reply));
  });
  await rm(path, { force: true });
  await once(server.listen(path).unref(), 'listening');
  await chmod(path, 0o660);
  await chown(path, -1, (await stat(host.engine.socket)).gid);
  return () => void server.close();
}

export async function wrapperSocketOf({ wrapper_socket }: Settings): Promise<string> {
  return wrapper_socket ?? resolve((await DockerEngine.find()).socket, '../berth.sock');
}
