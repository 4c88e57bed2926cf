// Compiles the source, and bundles the dashboard, the workflows and Slurm's commands so that no start of Berth has to.
import { spawnSync } from 'node:child_process';
import { chmodSync, existsSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { ensurePackages, root, STAMP } from './lib/project.js';

// `npm pack` and `npm install -g .` build a fresh clone without installing its packages first.
if (!existsSync(join(root, 'node_modules', 'typescript'))) ensurePackages();
const { bundleWorkflowCode, DefaultLogger } = await import('@temporalio/worker');

const dist = join(root, 'dist');
rmSync(dist, { recursive: true, force: true });
const tsc = join(dirname(createRequire(import.meta.url).resolve('typescript/package.json')), 'bin', 'tsc');
// Checking the types would double the time, and `npm run typecheck` does it.
if (spawnSync(process.execPath, [tsc, '--noCheck'], { cwd: root, stdio: 'inherit' }).status !== 0) process.exit(1);
chmodSync(join(dist, 'cli', 'main.js'), 0o755);

const { bundlePrograms } = await import('./lib/bundles.js');
await bundlePrograms(dist);

const { code } = await bundleWorkflowCode({
  workflowsPath: join(dist, 'workflows', 'index.js'),
  // The modules hold no state, so all workflows can share them. Each would otherwise evaluate them again.
  preloadModules: [join(dist, 'workflows', 'index.js')],
  payloadConverterPath: join(dist, 'workflows', 'payload-converter.js'),
  logger: new DefaultLogger('WARN'),
});
writeFileSync(join(dist, 'workflow-bundle.js'), code);

const { bundleDashboard } = await import('./lib/dashboard.js');
await bundleDashboard(dist);

const { build } = await import('esbuild');
// One small CommonJS file for each command, which Node starts much sooner than a graph of modules.
await build({
  entryPoints: [join(dist, 'slurm', 'programs', '*.js')],
  outdir: join(dist, 'slurm-bundles'),
  outExtension: { '.js': '.cjs' },
  platform: 'node',
  bundle: true,
  minify: true,
  supported: { 'dynamic-import': false },
});
writeFileSync(STAMP, '');
