import { createRequire } from 'node:module';

/**
 * Loads a CommonJS package. An `import` would first scan its whole source for names, in every thread, which takes
 * longer than the rest of the start; and this can wait until the package is first needed.
 */
export const requirePackage = createRequire(import.meta.url);
