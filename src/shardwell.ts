#!/usr/bin/env node
/** The entry point of the process. */
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';

const program = new URL('./bundle/program.js', import.meta.url);

// An import makes several trips to the thread pool for each file, which a client command feels; require makes none.
const { runProgram }: typeof import('./cli/program.js') = process.features.require_module
  ? createRequire(import.meta.url)(fileURLToPath(program))
  : await import(program.href);

process.exitCode = await runProgram(new URL('./bundle/worker.js', import.meta.url));
