import { copyFiles } from './backup.js';
import type { AnyJob } from './job.js';
import { judgeClaims } from './unique.js';

/** The engine's own jobs, which every worker knows. */
export const ENGINE_JOBS: readonly AnyJob[] = [judgeClaims, copyFiles];
