import { readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { z } from 'zod';
import type { Ulimits } from '../../model/requests/docker-options.js';

/** The API of Docker 29, whose containers may open only 1,024 files by default. */
const FIRST_API_WITH_FEW_FILES = 52;
/** The hard limit that systemd gives the daemon. */
const OPEN_FILES = 524_288;

const proxy = z.string().optional();
const cliConfigSchema = z.object({
  proxies: z.record(
    z.string(),
    z.object({ httpProxy: proxy, httpsProxy: proxy, ftpProxy: proxy, allProxy: proxy, noProxy: proxy }),
  ),
});

/** Keeps the high limit on open files that jobs have before Docker 29. `apiPrefix` is such as `/v1.52`. */
export function withDefaultUlimits(ulimits: Ulimits | undefined, apiPrefix: string): Ulimits | undefined {
  if (ulimits?.nofile || !(Number(apiPrefix.split('.')[1]) >= FIRST_API_WITH_FEW_FILES)) return ulimits;
  // A rootless daemon cannot go past its user's hard limit, which is also the runner's.
  const own = Number(/^Max open files +\S+ +(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1]);
  const limit = Math.min(OPEN_FILES, own || OPEN_FILES);
  return { ...ulimits, nofile: { soft: limit, hard: limit } };
}

/**
 * The proxy variables that `docker run` takes from the CLI's configuration, and the Engine API does not. There are none
 * if the job sets a proxy itself: `given` has the names of its variables. `direct` are hosts to reach without the proxy.
 */
export async function proxyVariables(
  socket: string,
  given: readonly string[],
  direct: readonly string[],
  folder = process.env.DOCKER_CONFIG || join(homedir(), '.docker'),
): Promise<Record<string, string>> {
  if (given.some((name) => /^(https?|ftp|all)_proxy$/i.test(name))) return {};
  // Docker's CLI, too, goes on without a file that it cannot read.
  const config = await readFile(join(folder, 'config.json'), 'utf8')
    .then((text) => cliConfigSchema.parse(JSON.parse(text)))
    .catch(() => undefined);
  const { httpProxy, httpsProxy, ftpProxy, allProxy, noProxy } =
    config?.proxies[`unix://${socket}`] ?? config?.proxies.default ?? {};
  // A proxy's password belongs to the runner's account, and any user's job could print it.
  const proxies = Object.entries({ http: httpProxy, https: httpsProxy, ftp: ftpProxy, all: allProxy }).filter(
    ([, url]) => url && !url.includes('@'),
  );
  if (proxies.length === 0) return {};
  if (!given.some((name) => /^no_proxy$/i.test(name)))
    proxies.push(['no', [noProxy, 'localhost', '127.0.0.1', ...direct].filter(Boolean).join()]);
  return Object.fromEntries(
    proxies.flatMap(([scheme, value = '']) => [
      [`${scheme}_proxy`, value],
      [`${scheme.toUpperCase()}_PROXY`, value],
    ]),
  );
}
