/** The main thread's side of a bulk write: it collects every worker's yes, and only then applies. */

import { ByteWriter } from '../../base/bytes.js';
import { ShardwellError } from '../../base/errors.js';
import type { Schema } from '../../catalog/schema.js';
import type { Operand } from '../../catalog/table.js';
import type { Taken } from '../locks/locker.js';
import type { Runtime } from '../runtime.js';
import { allEnded, unwrap } from '../snapshots.js';
import type { Applied, Argument, Holder, Reading } from '../threads/messages.js';
import { type BulkChange, type Resolved, transferable } from '../threads/messages.js';
import type { WorkerLink } from '../threads/worker-link.js';
import { conflict } from '../transactions/conflict.js';
import type { Commit } from './commit-queue.js';
import type { Rejection } from './mutation.js';
import { type SingleWrite, writeSingleMutation } from './single-batch.js';
import { findViolators, finishWrite, partsOf, type WriteTarget } from './two-phases.js';
import { hashesOfClaims, type Violation } from './unique.js';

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

/** How a statement of a transaction locks what it writes. */
export interface WriteLocks {
  lockRows(hashes: Int32Array): Promise<void>;
  lockValues(unique: Operand, hashes: readonly number[]): Promise<Taken>;
  /** Waits for whoever is about to delete these rows, or to change their unique values. */
  lockTwins(hashes: readonly number[]): Promise<Taken>;
  /** Of the newest state, if that may differ from the statement's. */
  newestReading(): Reading | undefined;
}

/** A write is a commit of its own, or else a step of a transaction. */
type Destination =
  { readonly commit: Commit; readonly locks?: undefined } | { readonly commit?: undefined; readonly locks: WriteLocks };

export class BulkCommit {
  readonly #holder: Holder;
  #reservedBytes = 0;

  /** For a commit, `reading` is of the state just before it. */
  constructor(
    private readonly table: WriteTarget,
    private readonly schema: Schema,
    private readonly reading: Reading,
    private readonly destination: Destination,
  ) {
    this.#holder = { tenant: reading.tenant, transaction: reading.ticket?.id };
  }

  private get runtime(): Runtime {
    return this.table.runtime;
  }

  async run(write: BulkWrite): Promise<BulkOutcome> {
    // For a commit, a worker without records must still hold its queue while it is asked for twins.
    const links = this.destination.commit ? this.runtime.links : linksWrittenBy(this.runtime.links, write);
    const needsWord = write.uniques.length > 0 || write.dryRun || write.changes[0].kind === 'where';
    if (this.destination.locks !== undefined && !needsWord) return this.#stage(links, write);
    const votes = await Promise.allSettled(links.map((link) => this.#prepare(link, write)));
    const willing = links.filter((_, place) => votes[place].status === 'fulfilled');
    const [decision] = await Promise.allSettled([this.#decide(write, votes)]);
    const dropped = decision.status === 'fulfilled' ? decision.value.violators.map(({ index }) => index) : [];
    const applied = await this.#finish(willing, decision.status === 'fulfilled' && !write.dryRun, dropped);
    this.table.allowance.release(this.#reservedBytes);
    const { resolved, violators } = unwrap(decision);
    return outcomeOf(resolved, applied, violators);
  }

  /** If one worker fails, the statement takes back what the others have staged. */
  async #stage(links: readonly WorkerLink[], { changes, uniques }: BulkWrite): Promise<BulkOutcome> {
    const planFor = (link: WorkerLink): Argument<'stageBulk'>['plan'] => ({
      change: changes[this.runtime.links.indexOf(link)],
      uniques,
    });
    const shares = await allEnded(
      links.map((link) => link.call('stageBulk', { ...this.reading, plan: planFor(link) })),
    );
    return outcomeOf(
      shares.map(([resolved]) => resolved),
      shares.flatMap(([, applied]) => applied),
      [],
    );
  }

  #prepare(link: WorkerLink, { changes, uniques }: BulkWrite): Promise<Resolved> {
    const change = changes[this.runtime.links.indexOf(link)];
    // A statement may be run again, with the same records.
    const transfer = change.kind === 'records' && this.destination.commit ? transferable(change.mutations) : [];
    return link.call('prepareBulk', { ...this.reading, plan: { change, uniques } }, transfer);
  }

  async #decide(
    write: BulkWrite,
    votes: PromiseSettledResult<Resolved>[],
  ): Promise<{ resolved: Resolved[]; violators: Violation[] }> {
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
      for (const { hashes } of write.dryRun ? [] : resolved) if (hashes) await this.destination.locks?.lockRows(hashes);
    }
    const violators = await this.#findViolators(
      write,
      resolved.map(({ claims }) => claims),
    );
    if (violators.length > 0 && !write.dropsViolators) throw new ShardwellError('unique_violation', violators[0].error);
    // A staged table stands in for records that are counted already, or that were counted before it was begun.
    const isCounted = this.destination.commit !== undefined && !this.schema.definition.staged;
    const growthBytes = isCounted ? resolved.reduce((total, part) => total + part.growthBytes, 0) : 0;
    this.table.allowance.reserve(growthBytes);
    this.#reservedBytes = growthBytes;
    return { resolved, violators };
  }

  async #findViolators({ uniques, dropsViolators, dryRun }: BulkWrite, claims: Uint8Array[]): Promise<Violation[]> {
    const { runtime, reading } = this;
    const { locks } = this.destination;
    const findAt = (at: Reading): Promise<Violation[]> =>
      findViolators(runtime, this.schema, at, { uniques, claims }, dropsViolators);
    if (locks === undefined || dryRun || uniques.length === 0) return findAt(reading);
    const work = claims.reduce((total, { length }) => total + length, 0);
    const hashes = await runtime.runJob(hashesOfClaims, { uniques, claims }, work, reading.tenant);
    for (const [place, unique] of uniques.entries()) await locks.lockValues(unique, hashes[place]);
    for (;;) {
      const newest = locks.newestReading();
      const violators = await findAt(newest ?? reading);
      if ((await locks.lockTwins(violators.map(({ twinHash }) => twinHash))).hasWaited) continue;
      // Had it seen the twin, the statement might have done something else, as ON CONFLICT does.
      const isNews = violators.length > 0 && newest !== undefined && (await findAt(reading)).length < violators.length;
      if (isNews) throw conflict(violators[0].error);
      return violators;
    }
  }

  async #finish(links: readonly WorkerLink[], apply: boolean, dropped: number[]): Promise<Applied[]> {
    const word = { ...this.#holder, apply, dropped };
    const { commit } = this.destination;
    if (commit === undefined) return (await allEnded(links.map((link) => link.call('finishWrite', word)))).flat();
    const applied = (await finishWrite(this.runtime, links, word, () => this.table)).flat();
    commit.parts = partsOf(applied);
    return applied;
  }
}

function outcomeOf(
  resolved: readonly Resolved[],
  applied: readonly Applied[],
  violators: readonly Violation[],
): BulkOutcome {
  return {
    changed: applied.reduce((total, { changed }) => total + changed, 0),
    inserted: applied.reduce((total, { inserted }) => total + inserted, 0),
    matched: resolved.reduce((total, { matched }) => total + matched, 0),
    rejected: [
      ...resolved.flatMap(({ rejected }) => rejected),
      ...violators.map(({ twinHash, ...rejection }) => rejection),
    ],
    result: resolved.find(({ result }) => result !== undefined)?.result,
  };
}

/** The workers that a statement's write concerns. */
export function linksWrittenBy(links: readonly WorkerLink[], { changes }: BulkWrite): readonly WorkerLink[] {
  const isIdle = (change: BulkChange): boolean =>
    change.kind === 'records' && change.mutations.every(({ length }) => length === 0);
  return links.filter((_, worker) => !isIdle(changes[worker]));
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
