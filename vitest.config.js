import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';

const NEEDS_SERVERS = ['test/e2e/**/*.test.ts', 'test/cluster/**/*.test.ts'];

/** In CI a skipped test means that something was not installed, so it fails the run. */
const noSkips = {
  onTestRunEnd(modules) {
    const skipped = modules.flatMap((module) => [...module.children.allTests('skipped')]);
    for (const test of skipped) console.error(`Skipped in CI: ${test.fullName} (${test.result().note ?? 'no reason'})`);
    if (skipped.length > 0) process.exitCode = 1;
  },
};

/** The files that take minutes. In a fresh clone Vitest orders by size, and a short file may be a long test. */
const LONGEST = /\/(cluster\/(chaos|overlay|training|gpus|losses)|e2e\/(package|service|production))\.test\.ts$/;

/** Starts the longest files first, so that no worker is left alone with one at the end. */
class LongestFirst extends BaseSequencer {
  async sort(files) {
    const isLong = ({ moduleId }) => Number(LONGEST.test(moduleId));
    return (await super.sort(files)).sort((a, b) => isLong(b) - isLong(a));
  }
}

/** Each test file loads its modules anew, so the packages of many small files are bundled, and `dist` is left as built. */
const QUICK_IMPORTS = {
  deps: { optimizer: { ssr: { enabled: true, include: ['execa', 'kysely', 'yaml', 'zod'] } } },
  server: { deps: { external: [/^(?!.*\/node_modules\/).*\/dist\//] } },
};

export default defineConfig({
  test: {
    reporters: process.env.CI ? ['default', noSkips] : ['default'],
    // One more than CI's cores, since the tests of outages and faults spend much of their time waiting.
    maxWorkers: 3,
    sequence: { sequencer: LongestFirst },
    projects: [
      {
        test: {
          name: 'unit',
          ...QUICK_IMPORTS,
          include: ['test/**/*.test.ts'],
          exclude: [...NEEDS_SERVERS, 'test/machines/**'],
          testTimeout: 60_000,
        },
      },
      {
        test: {
          name: 'postgres',
          ...QUICK_IMPORTS,
          include: ['test/{store,control,api}/**/*.test.ts'],
          env: { TEST_STORE: 'postgres' },
          testTimeout: 60_000,
        },
      },
      {
        test: {
          name: 'e2e',
          ...QUICK_IMPORTS,
          include: NEEDS_SERVERS,
          // These only bound a hang. No test asserts how long anything takes.
          testTimeout: 180_000,
          hookTimeout: 180_000,
          // Many polls start a process, and would take a core from what they wait for.
          expect: { poll: { timeout: 60_000, interval: 200 } },
        },
      },
    ],
  },
});
