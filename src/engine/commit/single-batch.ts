/** Writes of single records to one table that travel to their worker, and come back, together. */

import { asBuffer, type ByteWriter, readUint32, readUint48 } from '../../base/bytes.js';
import { assert, fromFailure } from '../../base/errors.js';
import type { Filter } from '../../plan/plan.js';
import { ENTRY_HEADER_BYTES, Entry } from '../../storage/shard/entry.js';
import type { RowBuilder } from '../../types/row.js';
import type { Allowance } from '../allowance.js';
import { type TableAddress, transferable } from '../threads/messages.js';
import type { OpenBatch, WorkerLink } from '../threads/worker-link.js';
import type { Commit, CommitQueue } from './commit-queue.js';
import {
  CONDITIONAL,
  DRY_RUN,
  type Key,
  Operation,
  Outcome,
  RESULT_HEADER_BYTES,
  RETURNS_RECORD,
  spareWriter,
  takeAndSpare,
  writeMutation,
} from './mutation.js';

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
  readonly returnsRecord: boolean;
  /** The whole mutation, in place of `row`. */
  readonly encoded?: Buffer;
}

/**
 * For a mutation that was worked out from the record as of a commit. It is made only if the record has not changed
 * since; or, if it is for a new record, if there is none.
 */
export function encodedWrite(mutation: Uint8Array, seenAt: number): SingleWrite {
  const encoded = asBuffer(mutation);
  const { hash, keyStart, keyEnd, slot, deleted } = draft.at(encoded, 0);
  const isNew = slot === Operation.putNew;
  const operation = isNew ? Operation.putIfAbsent : deleted ? Operation.delete : Operation.put;
  draft.place(operation, isNew ? 0 : seenAt + 1);
  const key = { hash, bytes: encoded, start: keyStart, end: keyEnd };
  return { operation, key, row: undefined, condition: undefined, dryRun: false, returnsRecord: false, encoded };
}

export interface WriteResult {
  outcome: number;
  /**
   * As JSON: with `conditionNotMet` the stored record or `null`, with `failed` the failure, else the record if asked
   * for.
   */
  detail: string;
}

export interface BatchListener {
  /** Gives the live bytes of the worker's share of the table. */
  onApplied(link: WorkerLink, liveBytes: number): void;
  readonly allowance: Allowance;
  readonly onLost: (error: unknown) => void;
}

const draft = new Entry();

export class SingleBatch implements OpenBatch {
  readonly #mutations = spareWriter();
  readonly #conditions: Filter[] = [];
  readonly #commits: Commit[] = [];
  readonly #results: WriteResult[] = [];
  #reservedBytes = 0;
  #answered = false;

  constructor(
    private readonly link: WorkerLink,
    readonly address: TableAddress,
    private readonly queue: CommitQueue,
    private readonly listener: BatchListener,
    private previous: SingleBatch | undefined,
  ) {}

  /**
   * A message costs as much as dozens of writes, so a small batch waits for the one before it to come back. The worker
   * would not have started on it sooner.
   */
  get lingers(): boolean {
    return this.previous !== undefined && !this.previous.#answered && this.#commits.length < WORTH_A_MESSAGE;
  }

  /** `result` is filled in before the commit completes. `reservedBytes` go back to the quota once they are counted. */
  add(write: SingleWrite, commit: Commit, result: WriteResult, reservedBytes: number): void {
    this.#reservedBytes += reservedBytes;
    const start = this.#mutations.length;
    writeSingleMutation(this.#mutations, write);
    draft.at(this.#mutations.bytes, start).stamp(commit.commit, commit.timeMs);
    if (write.condition !== undefined) this.#conditions.push(write.condition);
    this.#results.push(result);
    if (this.#commits.push(commit) === MAX_BATCH_WRITES) this.link.closeBatch();
    else if (this.#commits.length === WORTH_A_MESSAGE) this.link.flushSoon();
  }

  close(): void {
    this.previous = undefined;
    const mutations = takeAndSpare(this.#mutations);
    const conditions = this.#conditions.map((filter) => this.link.conditions.send(filter));
    this.link
      .call('writeSingles', { ...this.address, mutations, conditions }, transferable(mutations))
      .then((results) => this.#complete(asBuffer(results)))
      .catch(this.listener.onLost);
  }

  #complete(bytes: Buffer): void {
    for (let index = 0, at = 0; index < this.#commits.length; index++) {
      const start = at + RESULT_HEADER_BYTES;
      const end = start + readUint32(bytes, at + 1);
      if (end > start) this.#commits[index].parts = [{ tableId: this.address.tableId, bytes, start, end }];
      at = readResult(bytes, at, this.#results[index]);
      this.#commits[index].complete = true;
    }
    this.listener.onApplied(this.link, readUint48(bytes, bytes.length - 6));
    this.listener.allowance.release(this.#reservedBytes);
    this.#answered = true;
    this.#commits.length = this.#results.length = 0;
    if (this.link.openBatch !== undefined) this.link.flushSoon();
    this.queue.advance();
  }
}

export function writeSingleMutation(
  out: ByteWriter,
  { operation, key, row, condition, dryRun, returnsRecord, encoded }: SingleWrite,
): void {
  if (encoded !== undefined) {
    out.append(encoded);
    return;
  }
  const flags =
    (dryRun ? DRY_RUN : 0) | (condition === undefined ? 0 : CONDITIONAL) | (returnsRecord ? RETURNS_RECORD : 0);
  writeMutation(out, operation | flags, key, row);
}

/** Returns where the next result starts. */
export function readResult(bytes: Buffer, at: number, result: WriteResult): number {
  const detailStart = at + RESULT_HEADER_BYTES + readUint32(bytes, at + 1);
  const end = detailStart + readUint32(bytes, at + 5);
  result.outcome = bytes[at];
  if (end > detailStart) result.detail = bytes.toString('utf8', detailStart, end);
  return end;
}

export function failureOf(result: WriteResult): Error | undefined {
  return result.outcome === Outcome.failed ? fromFailure(JSON.parse(result.detail)) : undefined;
}

/** For a write whose result has come by itself. Throws if the write has failed. */
export function filledIn<Result extends WriteResult>(result: Result, bytes: Uint8Array | undefined): Result {
  assert(bytes !== undefined, 'the owner reports on a single write');
  readResult(asBuffer(bytes), 0, result);
  const failure = failureOf(result);
  if (failure !== undefined) throw failure;
  return result;
}

/** The most that a write can add to its tenant's stored bytes, if those are limited. */
export function bytesToReserve({ hasQuota }: Allowance, { key, row, encoded }: SingleWrite): number {
  if (hasQuota && encoded !== undefined) return encoded.length;
  return hasQuota && row !== undefined ? ENTRY_HEADER_BYTES + key.end - key.start + row.byteLength : 0;
}
