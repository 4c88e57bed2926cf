import { defineConfig } from 'vitest/config';

const MINUTE = 60_000;

export default defineConfig({
  test: {
    include: ['test/machines/*.test.ts'],
    reporters: ['verbose'],
    fileParallelism: false,
    // These only bound a hang. A hook may have to build its machine first.
    testTimeout: 20 * MINUTE,
    hookTimeout: 45 * MINUTE,
    expect: { poll: { timeout: 5 * MINUTE, interval: 500 } },
  },
});
