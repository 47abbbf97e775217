#!/usr/bin/env node
/** The entry point of the process. */
import { runProgram } from './cli/program.js';

process.exitCode = await runProgram(new URL('./worker.js', import.meta.url));
