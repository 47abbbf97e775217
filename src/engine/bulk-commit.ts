/** The main thread's side of a bulk write: it collects every worker's yes, and only then applies. */

import { ByteWriter } from '../values/bytes.js';
import { ShardwellError } from '../values/errors.js';
import type { Schema } from '../values/schema.js';
import type { Operand } from '../values/table.js';
import type { Commit } from './commit-queue.js';
import type { Applied, Holder, Reading } from './messages.js';
import { type BulkChange, type Resolved, transferable } from './messages.js';
import type { Rejection } from './mutation.js';
import type { Runtime } from './runtime.js';
import { type SingleWrite, writeSingleMutation } from './single-batch.js';
import { allEnded, unwrap } from './snapshots.js';
import { findViolators, finishWrite, partsOf, type WriteTarget } from './two-phases.js';
import type { WorkerLink } from './worker-link.js';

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

export class BulkCommit {
  /** As it was when the write began. */
  readonly #schema: Schema;
  readonly #holder: Holder;
  #reservedBytes = 0;

  /** `reading` is of the state just before the commit; without a commit, the write is a step of its transaction. */
  constructor(
    private readonly runtime: Runtime,
    private readonly table: WriteTarget,
    private readonly reading: Reading,
    private readonly commit: Commit | undefined,
  ) {
    this.#schema = table.schema;
    this.#holder = { tenant: reading.tenant, transaction: reading.ticket?.id };
  }

  async run(write: BulkWrite): Promise<BulkOutcome> {
    const { links } = this.runtime;
    const votes = await Promise.allSettled(this.#prepare(write));
    const willing = links.filter((_, worker) => votes[worker].status === 'fulfilled');
    const [decision] = await Promise.allSettled([this.#decide(write, votes)]);
    const dropped = decision.status === 'fulfilled' ? decision.value.violators.map(({ index }) => index) : [];
    const applied = await this.#finish(willing, decision.status === 'fulfilled' && !write.dryRun, dropped);
    this.table.allowance.release(this.#reservedBytes);
    const { resolved, violators } = unwrap(decision);
    return {
      changed: applied.reduce((total, { changed }) => total + changed, 0),
      inserted: applied.reduce((total, { inserted }) => total + inserted, 0),
      matched: resolved.reduce((total, { matched }) => total + matched, 0),
      rejected: [...resolved.flatMap(({ rejected }) => rejected), ...violators],
      result: resolved.find(({ result }) => result !== undefined)?.result,
    };
  }

  #prepare({ changes, uniques }: BulkWrite): Promise<Resolved>[] {
    return changes.map((change, worker) =>
      this.runtime.links[worker].call(
        'prepareBulk',
        { ...this.reading, plan: { change, uniques } },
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
        this.runtime.links.map((link) => link.call('resolveBulk', { ...this.#holder, quotas })),
      );
    }
    const claims = resolved.map((part) => part.claims);
    const violators = await findViolators(
      this.runtime,
      this.#schema,
      this.reading,
      { uniques: write.uniques, claims },
      write.dropsViolators,
    );
    if (violators.length > 0 && !write.dropsViolators) throw new ShardwellError('unique_violation', violators[0].error);
    // A staged table stands in for records that are counted already, or that were counted before it was begun.
    const isCounted = this.commit !== undefined && !this.#schema.definition.staged;
    const growthBytes = isCounted ? resolved.reduce((total, part) => total + part.growthBytes, 0) : 0;
    this.table.allowance.reserve(growthBytes);
    this.#reservedBytes = growthBytes;
    return { resolved, violators };
  }

  async #finish(links: readonly WorkerLink[], apply: boolean, dropped: number[]): Promise<Applied[]> {
    const word = { ...this.#holder, apply, dropped };
    if (this.commit === undefined) return (await allEnded(links.map((link) => link.call('finishWrite', word)))).flat();
    const applied = await finishWrite(this.runtime, links, word, () => this.table);
    this.commit.parts = partsOf(applied);
    return applied;
  }
}

/** A single write as a bulk write, for the sake of what only all workers together can check. */
export function singleAsBulk(
  write: SingleWrite,
  owner: number,
  workers: number,
  uniques: readonly Operand[],
): BulkWrite {
  const mutation = new ByteWriter();
  writeSingleMutation(mutation, { ...write, dryRun: false });
  const changes = Array.from(
    { length: workers },
    (_, worker): BulkChange =>
      worker === owner
        ? { kind: 'single', mutation: mutation.take(), condition: write.condition }
        : { kind: 'records', mutations: [], isPlain: true },
  );
  return { changes, dryRun: write.dryRun, uniques, dropsViolators: false };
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
