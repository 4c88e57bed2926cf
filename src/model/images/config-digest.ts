import { createHash } from 'node:crypto';
import { Parser } from 'tar/parse';
import { configSchema, MAX_JSON_SIZE } from './archive.js';
import type { Inspection } from './inspection.js';

/**
 * Reads the output of `docker save` as far as the inspected image's config, and returns the config's digest. Docker
 * has no other way to tell it on the containerd store.
 */
export async function findConfigDigest(archive: AsyncIterable<Buffer>, image: Inspection): Promise<string | undefined> {
  let digest: string | undefined;
  const parser = new Parser({
    onReadEntry(entry) {
      if (entry.size > MAX_JSON_SIZE) return void entry.resume();
      const chunks: Buffer[] = [];
      entry.on('end', () => {
        const bytes = Buffer.concat(chunks);
        if (isConfigOf(image, bytes)) digest = `sha256:${createHash('sha256').update(bytes).digest('hex')}`;
      });
      entry.on('data', (chunk) => chunks.push(chunk));
    },
  });
  for await (const chunk of archive) {
    parser.write(chunk);
    if (digest) break;
  }
  return digest;
}

/** An archive may also hold the configs of other platforms, and of attestations. */
function isConfigOf({ RootFS, Architecture, Variant }: Inspection, bytes: Buffer): boolean {
  try {
    const { rootfs, architecture, variant } = configSchema.parse(JSON.parse(bytes.toString()));
    return (
      (rootfs.diff_ids ?? []).join() === (RootFS.Layers ?? []).join() &&
      architecture === Architecture &&
      (!variant || !Variant || variant === Variant)
    );
  } catch {
    return false;
  }
}
