#!/usr/bin/env node
/** The entry point of the process. */
import { createRequire } from 'node:module';

// An import makes several trips to the thread pool for each file, which a client command feels; require makes none.
const { runProgram }: typeof import('./cli/program.js') = process.features.require_module
  ? createRequire(import.meta.url)('./cli/program.js')
  : await import('./cli/program.js');

process.exitCode = await runProgram(new URL('./worker.js', import.meta.url));
