/** The main thread's side of a commit that spans workers: it collects every worker's yes, and only then applies. */

import { asBuffer } from '../values/bytes.js';
import { ShardwellError } from '../values/errors.js';
import type { Schema } from '../values/schema.js';
import type { Operand } from '../values/table.js';
import type { Allowance } from './allowance.js';
import type { Commit } from './commit-queue.js';
import { type BulkChange, type Resolved, type TableAddress, transferable } from './messages.js';
import type { Rejection } from './mutation.js';
import type { Runtime } from './runtime.js';
import type { BatchListener } from './single-batch.js';
import { allEnded, unwrap } from './snapshots.js';
import { judgeClaims } from './unique.js';
import type { WorkerLink } from './worker-link.js';

/** Judging a byte of claims is about as much work as parsing this many. */
export const WORK_PER_CLAIM_BYTE = 4;

export interface BulkWrite {
  /** One for each worker. */
  readonly changes: readonly BulkChange[];
  readonly dryRun: boolean;
  /** The operands that must stay unique, of those that the write can change. */
  readonly uniques: readonly Operand[];
  /** Whether a record that is not unique is left out, rather than failing the commit. */
  readonly dropsViolators: boolean;
}

export interface BulkOutcome {
  /** Records that the change found. */
  readonly matched: number;
  /** Records that it added, changed or deleted. */
  readonly changed: number;
  readonly inserted: number;
  readonly rejected: readonly Rejection[];
  /** Of a single write. */
  readonly result: Uint8Array | undefined;
}

export interface BulkTarget extends BatchListener {
  readonly address: TableAddress;
  readonly schema: Schema;
  readonly allowance: Allowance;
}

export class BulkCommit {
  /** As it was when the commit began. */
  readonly #schema: Schema;
  #reservedBytes = 0;

  constructor(
    private readonly runtime: Runtime,
    private readonly table: BulkTarget,
    private readonly commit: Commit,
    private readonly timeoutMs: number,
  ) {
    this.#schema = table.schema;
  }

  async run(write: BulkWrite): Promise<BulkOutcome> {
    const { links } = this.runtime;
    const votes = await Promise.allSettled(this.#prepare(write));
    const willing = links.filter((_, worker) => votes[worker].status === 'fulfilled');
    const [decision] = await Promise.allSettled([this.#decide(write, votes)]);
    const dropped = decision.status === 'fulfilled' ? decision.value.violators.map(({ index }) => index) : [];
    const counts = await this.#finish(willing, decision.status === 'fulfilled' && !write.dryRun, dropped);
    this.table.allowance.release(this.#reservedBytes);
    const { resolved, violators } = unwrap(decision);
    return {
      ...counts,
      matched: resolved.reduce((total, { matched }) => total + matched, 0),
      rejected: [...resolved.flatMap(({ rejected }) => rejected), ...violators],
      result: resolved.find(({ result }) => result !== undefined)?.result,
    };
  }

  #prepare({ changes, uniques }: BulkWrite): Promise<Resolved>[] {
    const { links, host } = this.runtime;
    const common = {
      ...this.table.address,
      uniques,
      commit: this.commit.commit,
      timeMs: host.clock.now(),
      timeoutMs: this.timeoutMs,
    };
    return changes.map((change, worker) =>
      links[worker].call(
        'prepareBulk',
        { ...common, change },
        change.kind === 'records' ? transferable(change.mutations) : [],
      ),
    );
  }

  async #decide(
    write: BulkWrite,
    votes: PromiseSettledResult<Resolved>[],
  ): Promise<{ resolved: Resolved[]; violators: Rejection[] }> {
    let resolved = votes.map(unwrap);
    const [change] = write.changes;
    if (change.kind === 'where') {
      const quotas = shareLimit(
        resolved.flatMap(({ matches }) => matches),
        change.limit,
      );
      resolved = await allEnded(
        this.runtime.links.map((link) => link.call('resolveBulk', { tenant: this.table.address.tenant, quotas })),
      );
    }
    const violators = await this.#judge(
      write,
      resolved.map(({ claims }) => claims),
    );
    if (violators.length > 0 && !write.dropsViolators) throw new ShardwellError('unique_violation', violators[0].error);
    // A staged table stands in for records that are counted already, or that were counted before it was begun.
    const growthBytes = this.#schema.definition.staged
      ? 0
      : resolved.reduce((total, part) => total + part.growthBytes, 0);
    this.table.allowance.reserve(growthBytes);
    this.#reservedBytes = growthBytes;
    return { resolved, violators };
  }

  async #judge({ uniques, dropsViolators }: BulkWrite, claims: Uint8Array[]): Promise<Rejection[]> {
    const claimBytes = claims.reduce((total, { length }) => total + length, 0);
    if (claimBytes === 0) return [];
    const { runtime, timeoutMs } = this;
    const { address } = this.table;
    const { commit } = this.commit;
    // The workers hold their queues for this commit, so their state is exactly the one before it.
    const read = {
      ...address,
      plan: { uniques, claims },
      snapshot: commit - 1,
      catalogCommit: commit,
      queued: false,
      timeoutMs,
    };
    const holders = await allEnded(runtime.links.map((link) => link.call('findHolders', read)));
    const names = uniques.map((operand) => this.#schema.fieldOf(operand).name);
    return runtime.runJob(
      judgeClaims,
      { names, claims, holders, oneByOne: dropsViolators },
      WORK_PER_CLAIM_BYTE * claimBytes,
      address.tenant,
      timeoutMs,
    );
  }

  async #finish(
    links: readonly WorkerLink[],
    apply: boolean,
    dropped: number[],
  ): Promise<{ changed: number; inserted: number }> {
    const { tenant, tableId } = this.table.address;
    const finishing = Promise.all(links.map((link) => link.call('finishBulk', { tenant, apply, dropped })));
    // Some workers may have applied their parts; the commit must not complete without the others.
    finishing.catch(this.table.onLost);
    const results = await finishing;
    if (apply) for (const [worker, link] of links.entries()) this.table.onApplied(link, results[worker].liveBytes);
    this.commit.parts = results
      .filter(({ entries }) => entries.length > 0)
      .map(({ entries }) => ({ tableId, bytes: asBuffer(entries), start: 0, end: entries.length }));
    const sum = (name: 'changed' | 'inserted'): number => results.reduce((total, result) => total + result[name], 0);
    return { changed: sum('changed'), inserted: sum('inserted') };
  }
}

/** Gives a limit to the shards in order of number, so that which records it takes does not depend on the workers. */
function shareLimit(matches: [shard: number, count: number][], limit: number): Map<number, number> {
  const quotas = new Map<number, number>();
  let left = limit;
  for (const [shard, count] of matches.sort(([one], [other]) => one - other)) {
    quotas.set(shard, Math.min(count, left));
    left -= Math.min(count, left);
  }
  return quotas;
}
