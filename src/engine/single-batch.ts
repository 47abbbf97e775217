/** Writes of single records to one table that travel to their worker, and come back, together. */
import type { Filter } from '../query/plan.js';
import { Entry } from '../storage/entry.js';
import { asBuffer, ByteWriter, readUint32 } from '../values/bytes.js';
import { fromFailure } from '../values/errors.js';
import type { RowBuilder } from '../values/row.js';
import type { Commit, CommitQueue } from './commit-queue.js';
import { type TableAddress, transferable } from './messages.js';
import {
  CONDITIONAL,
  DRY_RUN,
  type Key,
  type Operation,
  Outcome,
  RESULT_HEADER_BYTES,
  writeMutation,
} from './mutation.js';
import type { OpenBatch, WorkerLink } from './worker-link.js';

/** A worker applies a batch without a pause. */
const MAX_BATCH_WRITES = 256;
const WORTH_A_MESSAGE = 32;

export interface SingleWrite {
  readonly operation: Operation;
  readonly key: Key;
  /** Absent for a delete. It is read before `add` returns. */
  readonly row: RowBuilder | undefined;
  readonly condition: Filter | undefined;
  readonly dryRun: boolean;
}

export interface WriteResult {
  outcome: number;
  /** With `conditionNotMet`: the stored record as JSON, or `null`. With `failed`: the failure as JSON. */
  detail: string;
}

const draft = new Entry();
const spareWriters: ByteWriter[] = [];

export class SingleBatch implements OpenBatch {
  readonly #mutations = spareWriters.pop() ?? new ByteWriter(4096);
  readonly #conditions: Filter[] = [];
  readonly #commits: Commit[] = [];
  readonly #results: WriteResult[] = [];
  #answered = false;

  constructor(
    private readonly link: WorkerLink,
    readonly address: TableAddress,
    private readonly queue: CommitQueue,
    private readonly timeMs: number,
    private readonly onLost: (error: unknown) => void,
    private previous: SingleBatch | undefined,
  ) {}

  /**
   * A message costs as much as dozens of writes, so a small batch waits for the one before it to come back. The worker
   * would not have started on it sooner.
   */
  get lingers(): boolean {
    return this.previous !== undefined && !this.previous.#answered && this.#commits.length < WORTH_A_MESSAGE;
  }

  /** `result` is filled in before the commit completes. */
  add(write: SingleWrite, commit: Commit, result: WriteResult): void {
    const start = this.#mutations.length;
    const flags = (write.dryRun ? DRY_RUN : 0) | (write.condition === undefined ? 0 : CONDITIONAL);
    writeMutation(this.#mutations, write.operation | flags, write.key, write.row);
    draft.at(this.#mutations.bytes, start).stamp(commit.commit, this.timeMs);
    if (write.condition !== undefined) this.#conditions.push(write.condition);
    this.#results.push(result);
    if (this.#commits.push(commit) === MAX_BATCH_WRITES) this.link.closeBatch();
    else if (this.#commits.length === WORTH_A_MESSAGE) this.link.flushSoon();
  }

  close(): void {
    this.previous = undefined;
    const mutations = this.#mutations.take();
    spareWriters.push(this.#mutations);
    this.link
      .call('writeSingles', { ...this.address, mutations, conditions: this.#conditions }, transferable(mutations))
      .then((results) => this.#complete(asBuffer(results)))
      .catch(this.onLost);
  }

  #complete(bytes: Buffer): void {
    for (let index = 0, at = 0; index < this.#commits.length; index++) {
      const outcome = bytes[at];
      const start = at + RESULT_HEADER_BYTES;
      at = start + readUint32(bytes, at + 1);
      this.#results[index].outcome = outcome;
      if (outcome >= Outcome.conditionNotMet) this.#results[index].detail = bytes.toString('utf8', start, at);
      else if (at > start) this.#commits[index].parts = [{ tableId: this.address.tableId, bytes, start, end: at }];
      this.#commits[index].complete = true;
    }
    this.#answered = true;
    this.#commits.length = this.#results.length = 0;
    if (this.link.openBatch !== undefined) this.link.flushSoon();
    this.queue.advance();
  }
}

export function failureOf(result: WriteResult): Error | undefined {
  return result.outcome === Outcome.failed ? fromFailure(JSON.parse(result.detail)) : undefined;
}
