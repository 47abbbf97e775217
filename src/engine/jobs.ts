import { copyFiles } from './backup.js';
import { convertByText } from './conversion.js';
import { boundsOfPage } from './feed.js';
import { measureFolders } from './file-usage.js';
import type { AnyJob } from './job.js';
import { readPiece } from './restore.js';
import { hashesOfClaims, judgeClaims } from './unique.js';
import { verifyFile } from './verify.js';

/** The engine's own jobs, which every worker knows. */
export const ENGINE_JOBS: readonly AnyJob[] = [
  judgeClaims,
  hashesOfClaims,
  convertByText,
  copyFiles,
  measureFolders,
  readPiece,
  boundsOfPage,
  verifyFile,
];
