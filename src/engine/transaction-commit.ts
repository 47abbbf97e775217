/** Makes a transaction's writes one commit, if every worker that it has used finds them still valid. */

import { ShardwellError } from '../values/errors.js';
import type { Operand } from '../values/table.js';
import type { Commit } from './commit-queue.js';
import { conflict } from './conflict.js';
import type { ExclusiveTurn } from './exclusive-turns.js';
import { whenFilesCounted } from './file-usage.js';
import type { Locker } from './locks/locker.js';
import type { Vote } from './messages.js';
import { unwrap } from './snapshots.js';
import type { Table } from './table.js';
import type { Tenant } from './tenant.js';
import { findViolators, finishWrite, partsOf } from './two-phases.js';
import type { WorkerLink } from './worker-link.js';

export type UniquesOfWrite = 'untouched' | 'checked' | 'unchecked';

const MAX_NOTED_ROWS = 256;

/** A table as a transaction first met it. */
export class TableUse {
  isWritten = false;
  /** The operands that the commit must find unique. */
  uniques: readonly Operand[] = [];
  /** Set by a write that was not held to them when it was made. */
  isUnchecked = false;
  /** Of the keys that it has written, while those are few. */
  hashes: number[] | undefined = [];

  /** `plannedAt` is the count of alterations when the statement was handed in, which may be long before its turn. */
  constructor(
    readonly table: Table,
    private readonly plannedAt: number,
  ) {}

  /** Why the transaction cannot go on with the table, if that is so. */
  get staleness(): string | undefined {
    const { gone, isReplaced, definition, lastAlteration } = this.table;
    const isAsItWas = !gone && !isReplaced && lastAlteration <= this.plannedAt;
    return isAsItWas ? undefined : `[${definition.name}] has been altered, replaced or dropped`;
  }

  noteRows(hashes: ArrayLike<number>): void {
    if ((this.hashes?.length ?? 0) + hashes.length > MAX_NOTED_ROWS) this.hashes = undefined;
    else this.hashes?.push(...Array.from(hashes));
  }

  noteWrite(uniques: UniquesOfWrite): void {
    this.isWritten = true;
    this.isUnchecked ||= uniques === 'unchecked';
    if (uniques !== 'untouched') this.uniques = this.table.uniques;
  }
}

export interface Committing {
  readonly id: number;
  /** By table. */
  readonly uses: ReadonlyMap<number, TableUse>;
  /** The workers that hold a workspace of it. */
  readonly links: Set<WorkerLink>;
  readonly locker: Locker;
  readonly exclusiveTurn: ExclusiveTurn | undefined;
}

export async function commitTransaction(tenant: Tenant, transaction: Committing): Promise<number> {
  const { commits } = tenant;
  const { uses, locker, exclusiveTurn } = transaction;
  const written = [...uses.values()].filter(({ isWritten }) => isWritten);
  const gateOf = (): Promise<void> | undefined =>
    (exclusiveTurn?.isHeld ? undefined : tenant.exclusive.gate) ??
    written.find(({ table }) => table.gate)?.table.gate ??
    whenFilesCounted(tenant);
  for (let gate = gateOf(); gate !== undefined; gate = gateOf()) await gate;
  for (const { staleness } of uses.values()) if (staleness !== undefined) throw conflict(staleness);
  const commit = await commits.run(async (commit) => {
    for (const { table, hashes } of written) table.enter(commit, hashes);
    const applying = validateAndApply(tenant, transaction, commit);
    locker.releaseImplicit();
    await applying;
    return commit;
  });
  return commit.lastChange;
}

async function validateAndApply(tenant: Tenant, transaction: Committing, commit: Commit): Promise<void> {
  const { runtime, allowance, name } = tenant;
  const { id, uses } = transaction;
  const uniques = new Map([...uses].map(([tableId, use]) => [tableId, use.uniques]));
  // A twin may lie with any worker.
  if ([...uniques.values()].some(({ length }) => length > 0)) {
    for (const link of runtime.links) transaction.links.add(link);
  }
  const links = [...transaction.links];
  const isExclusive = transaction.exclusiveTurn?.isHeld === true;
  const argument = {
    tenant: name,
    transaction: id,
    commit: commit.commit,
    timeMs: commit.timeMs,
    uniques,
    isExclusive,
  };
  const votes = await Promise.allSettled(links.map((link) => link.call('prepareCommit', argument)));
  const [decision] = await Promise.allSettled([decide(tenant, uses, votes, commit)]);
  const apply = decision.status === 'fulfilled';
  if (apply) transaction.exclusiveTurn?.end();
  const willing = links.filter((_, worker) => votes[worker].status === 'fulfilled');
  commit.parts = partsOf(
    await finishWrite(runtime, willing, { tenant: name, apply, dropped: [] }, (tableId) => uses.get(tableId)?.table),
  );
  allowance.release(unwrap(decision));
}

/** Returns the bytes that it has reserved. */
async function decide(
  tenant: Tenant,
  uses: Committing['uses'],
  answers: PromiseSettledResult<Vote[]>[],
  commit: Commit,
): Promise<number> {
  const votes = answers.flatMap(unwrap);
  for (const [tableId, { table, uniques, isUnchecked }] of uses) {
    const claims = votes.filter((vote) => vote.tableId === tableId).map((vote) => vote.claims);
    const [violator] = await findViolators(
      tenant.runtime,
      table.schema,
      table.readingBefore(commit, 0),
      { uniques, claims },
      false,
    );
    if (violator !== undefined) {
      throw isUnchecked ? new ShardwellError('unique_violation', violator.error) : conflict(violator.error);
    }
  }
  const growthBytes = votes.reduce((total, vote) => total + vote.growthBytes, 0);
  tenant.allowance.reserve(growthBytes);
  return growthBytes;
}
