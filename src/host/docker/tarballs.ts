import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import type { Image } from '../../model/images/image.js';
import { ignoreMissing, invalid, Refusal } from '../../model/refusal.js';
import { readArchiveFile } from './images.js';

/**
 * A folder of `docker save` files on shared storage. `lab/tool:2` is `lab_tool_2.tar`, or that with a number of eight
 * digits or more, as in `lab_tool_2-20300131.tar`. The newest complete one wins.
 */
export class Tarballs {
  readonly #latest = new Map<string, { version: string; image: Image }>();

  constructor(private readonly folder: string) {}

  async find(name: string): Promise<Image | undefined> {
    const stem = name
      .replace(/^berth\/(.+):base$/, '$1')
      .replace(/:latest$/, '')
      .replace(/[/:]/g, '_');
    const files = [];
    for (const file of (await readdir(this.folder).catch(ignoreMissing)) ?? []) {
      const info =
        file.startsWith(stem) &&
        /^(-\d{8,})?\.tar$/.test(file.slice(stem.length)) &&
        (await stat(join(this.folder, file)).catch(ignoreMissing));
      if (info)
        files.push({
          path: join(this.folder, file),
          time: info.mtimeMs,
          version: `${file} ${info.size} ${info.ctimeMs}`,
        });
    }
    const known = this.#latest.get(stem);
    let fault: Refusal | undefined;
    for (const { path, version } of files.sort((a, b) => b.time - a.time || b.path.localeCompare(a.path))) {
      if (version === known?.version) return known.image;
      try {
        const { image } = await readArchiveFile(path, { kind: 'tarball', path });
        this.#latest.set(stem, { version, image });
        return image;
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        fault ??= invalid(`${path} is half written or damaged: ${error.message}`);
      }
    }
    // While an archive is being overwritten, the image that was last read from it still applies.
    if (fault && !known) throw fault;
    return fault && known?.image;
  }
}
