/** The steps that all writes which span workers share, between their `prepare` calls and their end. */

import { asBuffer } from '../../base/bytes.js';
import type { Schema } from '../../catalog/schema.js';
import type { CommitPart } from '../../storage/journal/commit-record.js';
import type { Runtime } from '../runtime.js';
import { allEnded } from '../snapshots.js';
import type { Applied, Argument, Reading } from '../threads/messages.js';
import type { WorkerLink } from '../threads/worker-link.js';
import type { BatchListener } from './single-batch.js';
import { type HoldersPlan, judgeClaims, type Violation } from './unique.js';

/** Judging a byte of claims is about as much work as parsing this many. */
export const WORK_PER_CLAIM_BYTE = 4;

export interface WriteTarget extends BatchListener {
  readonly runtime: Runtime;
}

/** Every worker must have prepared the write, and so be at the state that `reading` names. */
export async function findViolators(
  runtime: Runtime,
  schema: Schema,
  reading: Reading,
  plan: HoldersPlan,
  oneByOne: boolean,
): Promise<Violation[]> {
  const { uniques, claims } = plan;
  const claimBytes = claims.reduce((total, { length }) => total + length, 0);
  if (claimBytes === 0) return [];
  const holders = await allEnded(runtime.links.map((link) => link.call('findHolders', { ...reading, plan })));
  const names = uniques.map((operand) => schema.fieldOf(operand).name);
  return runtime.runJob(
    judgeClaims,
    { names, claims, holders, oneByOne },
    WORK_PER_CLAIM_BYTE * claimBytes,
    reading.tenant,
    reading.timeoutMs,
  );
}

export async function finishWrite(
  runtime: Runtime,
  links: readonly WorkerLink[],
  word: Argument<'finishWrite'>,
  targetOf: (tableId: number) => WriteTarget | undefined,
): Promise<Applied[][]> {
  const finishing = Promise.all(links.map((link) => link.call('finishWrite', word)));
  // Some workers may have applied their parts; the commit must not complete without the others.
  finishing.catch((error) => runtime.fail(error));
  return noteApplied(links, await finishing, targetOf);
}

/** `shares` has one element for each link. */
export function noteApplied(
  links: readonly WorkerLink[],
  shares: Applied[][],
  targetOf: (tableId: number) => WriteTarget | undefined,
): Applied[][] {
  for (const [worker, share] of shares.entries()) {
    for (const { tableId, liveBytes } of share) targetOf(tableId)?.onApplied(links[worker], liveBytes);
  }
  return shares;
}

export function partsOf(applied: readonly Applied[]): CommitPart[] {
  return applied
    .filter(({ entries }) => entries.length > 0)
    .map(({ tableId, entries }) => ({ tableId, bytes: asBuffer(entries), start: 0, end: entries.length }));
}
