import { createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { Parser, type ReadEntry } from 'tar';
import type { ImageFiles, Node } from '../files/container-view.js';
import { type DockerEngine, DockerError } from './engine.js';

/** Go's `fs.FileMode`, in which Docker reports a path. */
const MODE = { directory: 2 ** 31, link: 2 ** 27, anyType: 0x8f28_0000 };

/** The files of a stopped container that lie in no mount. */
export function imageFiles(engine: DockerEngine, name: string): ImageFiles {
  const archive = (method: string, path: string) =>
    engine.open(method, `/containers/${name}/archive`, { query: { path } });
  return {
    async inspect(path): Promise<Node | undefined> {
      const response = await archive('HEAD', path).catch((error) => {
        if (!(error instanceof DockerError)) throw error;
      });
      if (!response) return undefined;
      response.resume();
      const header = Buffer.from(String(response.headers['x-docker-container-path-stat']), 'base64').toString();
      const { mode, size, linkTarget } = JSON.parse(header) as { mode: number; size: number; linkTarget: string };
      if (mode & MODE.link) return { type: 'link', target: linkTarget };
      if (mode & MODE.directory) return { type: 'directory' };
      return mode & MODE.anyType ? { type: 'other' } : { type: 'file', size, mode };
    },

    async copy(path, destination): Promise<void> {
      const response = await archive('GET', path);
      await new Promise<void>((resolve, reject) => {
        const onReadEntry = (entry: ReadEntry) => pipeline(entry, createWriteStream(destination)).then(resolve, reject);
        pipeline(response, new Parser({ strict: true, onReadEntry })).catch(reject);
      });
    },
  };
}
