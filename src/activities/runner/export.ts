import { mkdtemp, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { SingleFlight } from '../../host/single-flight.js';
import type { RunnerHost } from './host.js';

/** Uploads an image that only this runner's Docker has to the control process. False if the image is gone. */
export function imageExporter(host: RunnerHost) {
  const exports = new SingleFlight<boolean>();
  return (id: string, signal: AbortSignal) =>
    exports.run(id, signal, async (shared) => {
      if (await host.api.isExported(id, shared)) return true;
      const folder = await mkdtemp(join(host.cache.partialFolder, 'export-'));
      try {
        const location = join(folder, 'image.tar');
        if (!(await host.images.save(id, location, shared))) return false;
        await host.api.saveExport(
          id,
          { files: [{ path: `${id}.tar`, location, size: (await stat(location)).size }], directories: [] },
          shared,
        );
        return true;
      } finally {
        await rm(folder, { recursive: true, force: true });
      }
    });
}
