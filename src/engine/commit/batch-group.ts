/**
 * Batches of single writes, each a commit of its own, that travel to their workers together. The workers work through
 * the whole group before any applies it, so a group costs two round trips, and one more for each batch that fails.
 */

import { asBuffer, ByteWriter } from '../../base/bytes.js';
import type { Filter } from '../../plan/plan.js';
import type { CommitPart } from '../../storage/journal/commit-record.js';
import { Entry } from '../../storage/shard/entry.js';
import type { Session } from '../session.js';
import { unwrap } from '../snapshots.js';
import type { Table } from '../tables/table.js';
import type { TableData } from '../tables/table-data.js';
import type { Tenant } from '../tenant.js';
import type { Applied, BatchProgress } from '../threads/messages.js';
import type { OpenBatch } from '../threads/worker-link.js';
import type { Commit } from './commit-queue.js';
import { isRefusal, type Operation, spareWriter, takeAndSpare } from './mutation.js';
import { bytesToReserve, readResult, type SingleWrite, type WriteResult, writeSingleMutation } from './single-batch.js';
import { finishWrite } from './two-phases.js';

/** A worker goes through a group without a pause. */
const MAX_GROUP_WRITES = 256;

const entry = new Entry();
const drafted = new ByteWriter();
const lastGroups = new WeakMap<Tenant, BatchGroup>();

interface Step {
  readonly table: TableData;
  readonly worker: number;
  readonly operation: Operation;
  readonly condition: Filter | undefined;
  readonly result: WriteResult;
  /** Of its mutation in `drafted`. */
  readonly start: number;
  readonly end: number;
}

export interface BatchOutcome<Result> {
  readonly commit: number;
  readonly results: readonly Result[];
  /** The place of the write that has failed, and so kept all from being made. */
  readonly failed: number | undefined;
}

/** One batch's writes. It uses scratch memory, and so must be submitted before anything else runs. */
export class BatchDraft<Result extends WriteResult> {
  /** Not so once it has a write that only a transaction can check, or wait for. */
  isSimple = true;
  readonly #steps: Step[] = [];
  readonly #results: Result[] = [];
  #bytes = 0;

  constructor(
    private readonly tenant: Tenant,
    private readonly session: Session,
  ) {
    drafted.clear();
  }

  /** `result` is filled in by the time that `submit` resolves. */
  add(table: Table, write: SingleWrite, result: Result): void {
    const { operation, row, key, condition } = write;
    this.isSimple &&=
      !this.tenant.isLockedFor(this.session, table) &&
      !table.data.isLockedFor(this.session, write) &&
      (table.uniques.length === 0 || table.uniquesTouchedBy(operation, row).length === 0);
    const start = drafted.length;
    writeSingleMutation(drafted, write);
    this.#steps.push({
      table: table.data,
      worker: table.data.ownerOf(key),
      operation,
      condition,
      result,
      start,
      end: drafted.length,
    });
    this.#results.push(result);
    this.#bytes += bytesToReserve(this.tenant.allowance, write);
  }

  submit(): Promise<BatchOutcome<Result>> {
    const { tenant, session } = this;
    const steps = this.#steps;
    for (const { table } of steps) table.open();
    if (tenant.commits.refusal !== undefined) throw tenant.commits.refusal;
    tenant.allowance.reserve(this.#bytes);
    return new Promise((resolve, reject) => {
      const commit = tenant.commits.begin((refusal) => {
        const place = steps.findIndex(({ operation, result }) => isRefusal(operation, result.outcome));
        if (refusal === undefined) {
          resolve({ commit: commit.lastChange, results: this.#results, failed: place < 0 ? undefined : place });
        } else reject(refusal);
      }, session);
      BatchGroup.openFor(tenant).add(steps, commit, this.#bytes);
    });
  }
}

class Share {
  readonly mutations = spareWriter();
  readonly steps: Step[] = [];
}

class BatchGroup implements OpenBatch {
  /** By worker. */
  readonly #shares = new Map<number, Share>();
  readonly #commits = new Map<number, Commit>();
  readonly #tables = new Map<number, TableData>();
  #writes = 0;
  #reservedBytes = 0;
  #state: 'open' | 'sent' | 'applied' = 'open';

  /** It is open on every link, so that any other call to any worker closes it, and so keeps its place after it. */
  static openFor(tenant: Tenant): BatchGroup {
    const last = lastGroups.get(tenant);
    if (last !== undefined && last.#state === 'open') return last;
    const group = new BatchGroup(tenant, last);
    for (const link of tenant.runtime.links) link.open(group);
    lastGroups.set(tenant, group);
    return group;
  }

  private constructor(
    private readonly tenant: Tenant,
    private previous: BatchGroup | undefined,
  ) {}

  /** A group costs more than ten batches do, so it gathers them for as long as the workers are at the one before it. */
  get lingers(): boolean {
    return this.#state === 'open' && this.previous !== undefined && this.previous.#state !== 'applied';
  }

  add(steps: readonly Step[], commit: Commit, reservedBytes: number): void {
    for (const step of steps) {
      const share = this.#shares.get(step.worker) ?? new Share();
      this.#shares.set(step.worker, share);
      this.#tables.set(step.table.address.tableId, step.table);
      step.table.enter(commit);
      entry.at(drafted.bytes, step.start).stamp(commit.commit, commit.timeMs);
      share.mutations.range(drafted.bytes, step.start, step.end);
      share.steps.push(step);
    }
    this.#commits.set(commit.commit, commit);
    this.#reservedBytes += reservedBytes;
    this.#writes += steps.length;
    if (this.#writes >= MAX_GROUP_WRITES) this.close();
  }

  close(): void {
    if (this.#state !== 'open') return;
    this.#state = 'sent';
    this.previous = undefined;
    this.#run().catch((error) => this.tenant.runtime.fail(error));
  }

  async #run(): Promise<void> {
    const { runtime, name: tenant, allowance, commits } = this.tenant;
    const shares = [...this.#shares.values()];
    const links = [...this.#shares.keys()].map((worker) => runtime.links[worker]);
    const votes = await Promise.allSettled(
      shares.map(({ mutations, steps }, place) =>
        links[place].call('prepareBatches', {
          tenant,
          mutations: takeAndSpare(mutations),
          tableIds: steps.map(({ table }) => table.address.tableId),
          conditions: steps.map(({ condition }) => condition),
        }),
      ),
    );
    const resolve = async (): Promise<void> => {
      for (let failed = takeResults(shares, votes.map(unwrap)); Number.isFinite(failed); ) {
        failed = takeResults(
          shares,
          await Promise.all(links.map((link) => link.call('continueBatches', { tenant, failed }))),
        );
      }
    };
    const [decision] = await Promise.allSettled([resolve()]);
    const willing = links.filter((_, place) => votes[place].status === 'fulfilled');
    const word = { tenant, apply: decision.status === 'fulfilled', dropped: [] };
    const applied = await finishWrite(runtime, willing, word, (tableId) => this.#tables.get(tableId));
    unwrap(decision);
    const parts = partsByCommit(applied.flat());
    for (const [number, commit] of this.#commits) {
      commit.parts = parts.get(number) ?? commit.parts;
      commit.complete = true;
    }
    allowance.release(this.#reservedBytes);
    this.#shares.clear();
    this.#commits.clear();
    this.#state = 'applied';
    for (const link of runtime.links) if (link.openBatch !== undefined) link.flushSoon();
    commits.advance();
  }
}

/** Returns the commit of the first batch that has failed anywhere; infinite if none has. */
function takeResults(shares: readonly Share[], progress: readonly BatchProgress[]): number {
  for (const [place, { first, results }] of progress.entries()) {
    const bytes = asBuffer(results);
    for (let at = 0, index = first; at < bytes.length; index++) {
      const { result } = shares[place].steps[index];
      result.detail = '';
      at = readResult(bytes, at, result);
    }
  }
  return Math.min(...progress.map(({ failed }) => failed ?? Number.POSITIVE_INFINITY));
}

function partsByCommit(applied: readonly Applied[]): Map<number, CommitPart[]> {
  const parts = new Map<number, CommitPart[]>();
  for (const { tableId, entries } of applied) {
    const bytes = asBuffer(entries);
    for (let start = 0, end = 0; start < bytes.length; start = end) {
      const { commit } = entry.at(bytes, start);
      while (end < bytes.length && entry.at(bytes, end).commit === commit) end = entry.end;
      const part = { tableId, bytes, start, end };
      if (parts.get(commit)?.push(part) === undefined) parts.set(commit, [part]);
    }
  }
  return parts;
}
