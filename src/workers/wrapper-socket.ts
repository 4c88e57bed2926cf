import { once } from 'node:events';
import { chmod, chown, rm, stat } from 'node:fs/promises';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { z } from 'zod';
import type { RunnerHost } from '../activities/runner/host.js';
import { inspectWhole, sightingOf } from '../host/docker/census.js';
import { newUuid } from '../model/ids.js';
import { CONTAINER_TYPES } from '../model/limits.js';
import { messageOf } from '../model/refusal.js';
import { plainName, text, validate } from '../model/validation.js';
import type { WrapperAnswer } from '../wrapper/protocol.js';
import type { GuestWatch } from './guest-watch.js';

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

/** Serves the Docker wrapper. Whoever may use Docker's socket may use this one, and is taken at their word. */
export async function serveWrapper(host: RunnerHost, watch: GuestWatch, path: string): Promise<() => void> {
  async function answer(input: unknown): Promise<WrapperAnswer> {
    const question = validate(questionSchema, input);
    const key = newUuid(host.identity.uuid.slice(0, 5), 'guest');
    if ('start' in question) {
      const container = await inspectWhole(host.engine, question.start);
      const sighting = container && sightingOf(container, host.gpus.devices);
      if (!sighting) return {};
      watch.expect(key, question.pid);
      return { booking: await host.api.bookAgain(key, sighting) };
    }
    const { pid, gpu, ...guest } = question;
    const { slice } = await host.api.sliceOf(guest.username);
    if (!gpu) return { slice };
    watch.expect(key, pid);
    return { slice, booking: await host.api.book({ ...guest, key, gpu }) };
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
