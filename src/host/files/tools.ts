import { createHash, randomUUID } from 'node:crypto';
import { existsSync, statSync } from 'node:fs';
import { chmod, copyFile, cp, mkdir, readdir, rename, rm, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { execa } from 'execa';
import { SingleFlight } from '../single-flight.js';

const BUNDLES = fileURLToPath(new URL('../../slurm-bundles', import.meta.url));

/**
 * The folder of a `tools` mount: Slurm's commands with this machine's Node and its libraries, so that they need nothing
 * of the image but `sh`. Each build has a copy of its own, and so an upgrade does not reach running jobs.
 */
export class Tools {
  readonly folder: string;
  readonly #building = new SingleFlight<void>();

  constructor(private readonly parent: string) {
    const stamps = [BUNDLES, process.execPath].map((path) => [
      path,
      statSync(path, { throwIfNoEntry: false })?.mtimeMs,
    ]);
    this.folder = join(parent, createHash('sha256').update(stamps.join()).digest('hex').slice(0, 16));
  }

  async ensure(signal: AbortSignal): Promise<void> {
    if (!existsSync(this.folder)) await this.#building.run(this.folder, signal, () => this.build());
  }

  /** Call this only while the runner has no jobs. */
  async removeOthers(): Promise<void> {
    for (const name of await readdir(this.parent).catch(() => []))
      if (name !== basename(this.folder)) await rm(join(this.parent, name), { recursive: true, force: true });
  }

  private async build(): Promise<void> {
    const draft = join(this.parent, randomUUID());
    for (const name of ['bin', 'lib']) await mkdir(join(draft, name), { recursive: true });
    await cp(BUNDLES, join(draft, 'js'), { recursive: true });
    // `ldd` fails on a static Node, which needs no libraries.
    const libraries = (await execa('ldd', [process.execPath], { reject: false })).stdout.match(/\/\S+(?= \()/g) ?? [];
    await copyFile(process.execPath, join(draft, 'lib', 'node'));
    for (const library of libraries) await copyFile(library, join(draft, 'lib', basename(library)));
    const loader = libraries.map((library) => basename(library)).find((name) => /^ld[-.\d]/.test(name));
    const node = `${loader ? `"$berth_lib/${loader}" --library-path "$berth_lib" ` : ''}"$berth_lib/node"`;
    for (const bundle of await readdir(BUNDLES)) {
      const script = `#!/bin/sh\nberth_lib=\${0%/*}/../lib\nexec ${node} "$berth_lib/../js/${bundle}" "$@"\n`;
      await writeFile(join(draft, 'bin', basename(bundle, '.cjs')), script);
    }
    for (const path of ['', ...(await readdir(draft, { recursive: true }))]) await chmod(join(draft, path), 0o755);
    await rename(draft, this.folder);
  }
}

/** Debian's Node reads some of its own modules from here. */
export const NODE_MODULES_OF_DEBIAN = '/usr/share/nodejs';
export const needsDebianModules = () => process.execPath.startsWith('/usr/bin/') && existsSync(NODE_MODULES_OF_DEBIAN);
