import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    testTimeout: 240_000,
    hookTimeout: 120_000,
    maxWorkers: 2,
    // Tests run the compiled code, as worker threads and users do.
    server: { deps: { external: [/\/dist\//] } },
  },
});
