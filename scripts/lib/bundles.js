// Makes each of Berth's programs one file in `dist/bundles`, for `src/service/bundles.ts` to run.
import { mkdirSync, readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { Script } from 'node:vm';
import { build } from 'esbuild';
import { root } from './project.js';

const PROGRAMS = {
  // Few commands need Temporal, and every command would have to read it.
  cli: { entry: './cli/start.js', external: ['@temporalio/*'] },
  // Reading a bundle takes time by its size, and `berth run` is compared with `docker run`.
  'cli-run': {
    entry: './cli/start.js',
    external: ['@temporalio/*'],
    adapt: loadingOnly("import('../commands/run.js')"),
  },
  'cli-help': { entry: './cli/start.js', adapt: loadingOnly('{}') },
  control: { entry: './workers/control.js' },
  runner: { entry: './workers/runner.js' },
  'log-shim': { entry: './host/docker/log-shim-main.js' },
  relay: { entry: './workers/relay.js' },
  'workflow-thread': { entry: join(root, 'node_modules/@temporalio/worker/lib/workflow/workflow-worker-thread.js') },
};

/** Puts `commands` in place of the import of any command's file, which leaves out all that the others load. */
function loadingOnly(commands) {
  return (code, file) => (file === 'cli/program/parts.js' ? code.replace(/import\(`.*?`\)/, commands) : code);
}

/** Packages that have files of their own to find, or that few sites use. */
const EXTERNAL = ['@fastify/swagger-ui', 'libsql', 'nodemailer', 'pg', 'ssh2', 'tinypool'];

/** Code for the `require` of the installed worker package, which alone is sure to find that package's dependencies. */
const AS_WORKER = "require('node:module').createRequire(require.resolve('@temporalio/worker'))";

/** Changes to packages' files, by path in `node_modules`: the text to find and its replacement, or the whole code. */
const CHANGES = {
  '@temporalio/core-bridge/common.js': `module.exports = ${AS_WORKER}('@temporalio/core-bridge/common.js');`,
  '@temporalio/worker/lib/worker.js': ['require.resolve(', `${AS_WORKER}.resolve(`],
  '@temporalio/worker/lib/workflow/bundler.js': `module.exports = ${AS_WORKER}('./workflow/bundler.js');`,
  '@temporalio/worker/lib/workflow/threaded-vm.js': [
    "require.resolve('./workflow-worker-thread')",
    "new URL('workflow-thread.js', __bundleUrl)",
  ],
  // The SDK formats a stack trace for every promise of a workflow, in case somebody asks where it waits. That is half
  // of what a workflow costs, so the control process asks for it only when it is being debugged.
  '@temporalio/worker/lib/workflow/vm-shared.js': [
    'promise.runId = activator.info.runId;',
    'promise.runId = activator.info.runId; if (!process.env.KEEP_WORKFLOW_STACKS) return;',
  ],
  // This time limit costs a new thread for each call into a workflow, and ends a healthy one on a machine that stalls.
  '@temporalio/worker/lib/workflow/reusable-vm.js': ['timeout: isolateExecutionTimeoutMs,', ''],
  'source-map/source-map.js': `module.exports = ${AS_WORKER}('source-map');`,
  'zod/v4/locales/index.js': "export { default as en } from './en.js';",
};

/** These look for files beside their own, but only for features that Berth does not use. */
const HARMLESS = [
  '@colors/colors/lib/colors.js',
  '@fastify/swagger/lib/util/read-package-json.js',
  '@grpc/grpc-js/build/src/channelz.js',
  '@grpc/grpc-js/build/src/orca.js',
  '@temporalio/worker/lib/debug-replayer/index.js',
  '@temporalio/worker/lib/index.js',
  '@temporalio/worker/lib/workflow/workflow-worker-thread.js',
  'commander/lib/command.js',
  'pino/lib/transport.js',
  'thread-stream/index.js',
];

/** A module keeps the address that it has in `dist`. Only the loader can import a package, since it is a module. */
function ownCode(code, file) {
  return code
    .replaceAll('import.meta.url', `new URL('../${file}', __bundleUrl).href`)
    .replace(/\bimport\('([^']+)'\)/g, (call, name) => (EXTERNAL.includes(name) ? `__${call}` : call));
}

function packageCode(code, file) {
  const change = CHANGES[file];
  if (typeof change === 'string') return change;
  if (change && !code.includes(change[0])) throw new Error(`${file} no longer has ${change[0]}`);
  if (change) return code.replaceAll(...change);
  if (/__dirname|__filename|require\.resolve|import\.meta/.test(code) && !HARMLESS.includes(file))
    throw new Error(`${file} looks for files beside its own; add it to a list in scripts/lib/bundles.js`);
  return code;
}

const relocate = (dist, adapt = (code) => code) => ({
  name: 'relocate',
  setup({ onLoad }) {
    onLoad({ filter: /\.[cm]?js$/ }, ({ path }) => {
      const [code, file] = [readFileSync(path, 'utf8'), relative(dist, path)];
      const contents = file.startsWith('..')
        ? packageCode(code, path.split('/node_modules/').at(-1))
        : ownCode(adapt(code, file), file);
      return contents === code ? undefined : { contents };
    });
  },
});

/** V8 would otherwise leave out each function that has not yet run. */
function bytecodeOf(code, filename) {
  setFlagsFromString('--no-lazy');
  const script = new Script(code, { filename });
  setFlagsFromString('--lazy');
  return script.createCachedData();
}

const escaped = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;

/** Bundles the compiled modules in a `dist` folder. */
export async function bundlePrograms(folderOfModules, names = Object.keys(PROGRAMS)) {
  // esbuild reports real paths.
  const dist = realpathSync(folderOfModules);
  const { bytecodeFileOf } = await import('../../dist/service/bundles.js');
  const folder = join(dist, 'bundles');
  mkdirSync(folder, { recursive: true });
  for (const name of names) {
    const { entry, external = [], adapt } = PROGRAMS[name];
    const { outputFiles } = await build({
      absWorkingDir: dist,
      entryPoints: [entry],
      external: [...EXTERNAL, ...external],
      plugins: [relocate(dist, adapt)],
      bundle: true,
      write: false,
      platform: 'node',
      format: 'cjs',
      supported: { 'dynamic-import': false },
      // Temporal takes a failure's type from the name of its class.
      keepNames: true,
      logOverride: { 'require-resolve-not-external': 'silent' },
      banner: { js: '(function (require, __import, __bundleUrl, exports) {' },
      footer: { js: '})' },
    });
    // ASCII is read without decoding, and takes half the memory.
    const code = outputFiles[0].text.replace(/[\u0080-\uffff]/g, escaped);
    const file = join(folder, `${name}.cjs`);
    writeFileSync(file, code);
    writeFileSync(bytecodeFileOf(file), bytecodeOf(code, file));
    const launcher = `import { runBundle } from '../service/bundles.js';\n\nrunBundle('${name}');\n`;
    writeFileSync(join(folder, `${name}.js`), launcher);
  }
}
