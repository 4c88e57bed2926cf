import { build } from 'esbuild';
import { expect, test } from 'vitest';
import { root } from '../../scripts/lib/project.js';

/** The packages that are loaded before a module runs. */
async function packagesLoadedBy(entry) {
  const { metafile } = await build({
    entryPoints: [entry],
    absWorkingDir: root,
    bundle: true,
    write: false,
    metafile: true,
    platform: 'node',
    format: 'esm',
    packages: 'external',
  });
  const [seen, packages] = [new Set([entry]), new Set()];
  for (const file of seen)
    for (const { path, kind, external } of metafile.inputs[file].imports)
      if (kind === 'import-statement') (external ? packages : seen).add(path);
  return [...packages].filter((name) => !name.startsWith('node:'));
}

// A package such as zod is a hundred modules, which every short job would wait for.
test.each(['dist/client/index.js', 'dist/cli/commands/run.js'])('%s loads no package at its start', async (entry) => {
  expect(await packagesLoadedBy(entry)).toEqual([]);
});
