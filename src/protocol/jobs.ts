import type { AnyJob } from '../engine/job.js';
import { renderAggregate } from './aggregate-reply.js';
import { encodeBulk, packKeys } from './bulk-encoder.js';
import { assemblePage } from './page.js';
import { splitLargeRequest } from './request.js';

/** The parts of this front end that a worker can be asked to run. */
export const PROTOCOL_JOBS: readonly AnyJob[] = [
  splitLargeRequest,
  encodeBulk,
  packKeys,
  assemblePage,
  renderAggregate,
];
