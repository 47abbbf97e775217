import { hashesOfClaims, judgeClaims } from '../commit/unique.js';
import { measureFolders } from '../file-usage.js';
import { copyFiles } from '../history/backup.js';
import { boundsOfPage } from '../history/feed.js';
import { readPiece } from '../history/restore.js';
import { verifyFile } from '../history/verify.js';
import { convertByText } from '../schema/conversion.js';
import type { AnyJob } from './job.js';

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
