import type { AnyJob } from '../engine/job.js';
import { renderGroups } from '../sql/run/shard-groups.js';
import { convertRows } from '../sql/schema/convert-rows.js';
import { SQL_JOBS } from '../sql/statement/dialogue.js';
import { renderAggregate } from './aggregate-reply.js';
import { findOps } from './batch-ops.js';
import { encodeBulk } from './bulk-encoder.js';
import { encodeDelimited } from './delimited-encoder.js';
import { decodeUpload, renderDownload, renderListing } from './file-jobs.js';
import { renderCommits, renderVersions } from './history-jobs.js';
import { collectDriverPage, stitchJoin } from './join/jobs.js';
import { packKeys } from './packed-keys.js';
import { assemblePage } from './page.js';
import { splitLargeRequest } from './request.js';

/** The parts of this front end that a worker can be asked to run. */
export const PROTOCOL_JOBS: readonly AnyJob[] = [
  splitLargeRequest,
  encodeBulk,
  packKeys,
  assemblePage,
  renderAggregate,
  encodeDelimited,
  collectDriverPage,
  stitchJoin,
  decodeUpload,
  renderDownload,
  renderListing,
  findOps,
  renderCommits,
  renderVersions,
  renderGroups,
  convertRows,
  ...SQL_JOBS,
];
