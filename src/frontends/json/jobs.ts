import type { AnyJob } from '../../engine/threads/job.js';
import { renderCommits, renderVersions } from '../../session/history-jobs.js';
import { renderGroups } from '../../sql/run/shard-groups.js';
import { convertRows } from '../../sql/schema/convert-rows.js';
import { SQL_JOBS } from '../../sql/statement/task-runner.js';
import { findOps } from './batch-ops.js';
import { decodeUpload, renderDownload, renderListing } from './file-jobs.js';
import { collectDriverPage, stitchJoin } from './join/jobs.js';
import { packKeys } from './parameters/packed-keys.js';
import { encodeBulk } from './records/bulk-encoder.js';
import { encodeDelimited } from './records/delimited-encoder.js';
import { renderAggregate } from './replies/aggregate-reply.js';
import { assemblePage } from './replies/page.js';
import { splitLargeRequest } from './request.js';

/** The parts of this front end that a worker can be asked to run. */
export const FRONTEND_JOBS: readonly AnyJob[] = [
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
