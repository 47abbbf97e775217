import { defineConfig } from 'vitest/config';

/** These watch their process's memory, replace functions of Node.js, or race optimised code over shared memory. */
const ALONE = ['test/{fuzz,unit}/**/*.test.ts', 'test/server/{records,quick-reads}.test.ts'];

/**
 * A test's threads live for seconds, and would spend a quarter of them optimising code that they are done with.
 * With these flags, which later releases of Node.js lack, only what stays hot is optimised.
 */
const OPTIMISE_LATE = process.version.startsWith('v20.')
  ? ['--interrupt-budget=1000000', '--wasm-tiering-budget=100000000']
  : [];

const COMMON = {
  testTimeout: 240_000,
  hookTimeout: 120_000,
  setupFiles: ['test/support/setup.ts'],
  // Tests run the compiled code, as worker threads and users do.
  server: { deps: { external: [/\/dist\//] } },
};

export default defineConfig({
  test: {
    // A third file keeps two cores busy while a test waits for a time limit or another program.
    maxWorkers: 3,
    projects: [
      { test: { ...COMMON, name: 'alone', include: ALONE } },
      {
        test: {
          ...COMMON,
          name: 'shared',
          include: ['test/**/*.test.ts'],
          exclude: ALONE,
          isolate: false,
          execArgv: OPTIMISE_LATE,
        },
      },
    ],
  },
});
