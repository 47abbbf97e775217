/**
 * A worker's part in a commit that spans workers. Resolving reads every record that will be touched and works out the
 * entries to append, so that bad data or a limit refuses the whole commit before any worker has changed anything.
 */

import { asBuffer, ByteWriter, bytesOf, readUint32 } from '../../base/bytes.js';
import { assert, excerpt, ShardwellError } from '../../base/errors.js';
import { Inputs, type QueryContext } from '../../exec/context.js';
import { compileFilter } from '../../exec/filter/predicate.js';
import { Scan } from '../../exec/scan.js';
import { findRecordFor } from '../../exec/visible.js';
import { ROWS_PER_CHECK } from '../../storage/pacer.js';
import { Entry, writeDelete } from '../../storage/shard/entry.js';
import { HashChains, NO_SLOT } from '../../storage/shard/hash-chains.js';
import { secretHash } from '../../storage/shard/key-hash.js';
import type { RecordSource } from '../../storage/shard/shard.js';
import { OPERATION_MASK, Operation, RESULT_HEADER_BYTES, type Rejection } from '../commit/mutation.js';
import type { BulkChange } from '../threads/messages.js';
import { PendingEntries } from './pending-entries.js';
import { findFor, RowMerger } from './row-merger.js';
import { resolveSingle } from './single-writes.js';
import { checkWritable } from './unchanged.js';

/** Roughly what it takes to remember a match, or a key that has been met. */
const MATCH_BYTES = 16;
const KEY_BYTES = 80;

export interface Resolution {
  /** To be applied in this order. */
  readonly pending: readonly PendingEntries[];
  /** Records that the change found. */
  readonly matched: number;
  readonly rejected: readonly Rejection[];
  /** Of a single write. */
  readonly result?: Uint8Array;
}

/** A change by filter is resolved in a second step, once its limit has been shared out among the shards. */
export interface Survey {
  /** Each shard's number, and its number of matches. */
  readonly matches: [number, number][];
  resolve(quotas: ReadonlyMap<number, number>): Promise<Resolution>;
}

export async function resolveChange(
  context: QueryContext,
  change: Exclude<BulkChange, { kind: 'where' }>,
): Promise<Resolution> {
  const { pace } = context;
  if (change.kind === 'single') {
    const result = resolveSingle(context, asBuffer(change.mutation), change.condition);
    const entry = Buffer.from(result.subarray(RESULT_HEADER_BYTES, RESULT_HEADER_BYTES + readUint32(result, 1)));
    return { pending: [await PendingEntries.for(context, entry)], matched: 0, rejected: [], result };
  }
  // These are never skipped or merged, so they are, once sealed, just what the journal needs.
  if (change.isPlain) {
    const pending: PendingEntries[] = [];
    for (const piece of change.mutations) pending.push(await PendingEntries.for(context, asBuffer(piece)));
    return { pending, matched: 0, rejected: [] };
  }
  const mutations = joined(change.mutations);
  const resolver = new RecordsResolver(context, new ByteWriter(mutations.length));
  const draft = new Entry();
  for (let at = 0, count = 1; at < mutations.length; at = draft.end, count++) {
    resolver.take(draft.at(mutations, at));
    if (count % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
  }
  return {
    pending: [await PendingEntries.for(context, resolver.out.take())],
    matched: resolver.matched,
    rejected: resolver.rejected,
  };
}

function joined(pieces: readonly Uint8Array[]): Buffer {
  if (pieces.length === 1) return asBuffer(pieces[0]);
  const out = new ByteWriter(pieces.reduce((total, piece) => total + piece.length, 0));
  for (const piece of pieces) out.append(asBuffer(piece));
  return out.view();
}

class RecordsResolver {
  readonly rejected: Rejection[] = [];
  matched = 0;
  /** Where the last entry for each key stands in `out`, since a request may name a key twice. */
  readonly #starts: number[] = [];
  readonly #byHash = new HashChains();
  readonly #earlier = new Entry();

  constructor(
    private readonly context: QueryContext,
    readonly out: ByteWriter,
  ) {}

  take(draft: Entry): void {
    const { budget } = this.context;
    const { out } = this;
    const operation = draft.slot & OPERATION_MASK;
    checkWritable(this.context, draft);
    const stored = findRecordFor(this.context, draft);
    const hash = secretHash(draft.bytes, draft.keyStart, draft.keyEnd);
    const slot = this.#slotOf(hash, draft);
    const earlier = slot === NO_SLOT ? undefined : this.#starts[slot];
    const start = out.length;
    if (operation === Operation.update && stored !== undefined) {
      merge(this.context, out, draft, earlier === undefined ? stored : this.#earlier.at(out.bytes, earlier));
    } else if (operation === Operation.revise && stored !== undefined) {
      RowMerger.of(this.context.schema).revise(out, draft, stored);
    } else if (this.#goesAhead(draft, stored !== undefined, earlier !== undefined)) {
      out.range(draft.bytes, draft.start, draft.end);
    } else return;
    if (slot === NO_SLOT) this.#byHash.push(hash);
    this.#starts[slot === NO_SLOT ? this.#starts.length : slot] = start;
    if (stored !== undefined) this.matched++;
    budget.spend(KEY_BYTES + out.length - start);
  }

  #slotOf(hash: number, { bytes, keyStart, keyEnd }: Entry): number {
    for (let slot = this.#byHash.find(hash); slot !== NO_SLOT; slot = this.#byHash.find(hash, slot)) {
      if (this.#earlier.at(this.out.bytes, this.#starts[slot]).hasKey(bytes, keyStart, keyEnd)) return slot;
    }
    return NO_SLOT;
  }

  /** A key that this same commit brings in is not "there already": of two records with one key, the last wins. */
  #goesAhead(draft: Entry, isStored: boolean, isRepeated: boolean): boolean {
    const operation = draft.slot & OPERATION_MASK;
    if (operation === Operation.delete) return isStored && !isRepeated;
    if (operation === Operation.expire) {
      return !isStored && findFor(this.context.table.shardFor(draft.hash), draft)?.deleted === false;
    }
    if (operation === Operation.putNew && (isStored || isRepeated)) {
      this.rejected.push({
        index: draft.commit,
        key: bytesOf(draft.key).toString(),
        error: 'The generated key is taken',
      });
      return false;
    }
    return operation === Operation.putIfAbsent ? !isStored : operation !== Operation.update;
  }
}

function merge({ schema }: QueryContext, out: ByteWriter, update: Entry, record: Entry): void {
  try {
    RowMerger.of(schema).merge(out, update, record);
  } catch (error) {
    if (!(error instanceof ShardwellError)) throw error;
    throw new ShardwellError(error.code, `${error.message} (key "${excerpt(bytesOf(record.key).toString())}")`);
  }
}

/** A match is a slot and, in the lowest bit, whether its record meets the condition. */
type Matches = Map<RecordSource, number[]>;

export async function surveyWhere(context: QueryContext, change: BulkChange & { kind: 'where' }): Promise<Survey> {
  const found = await findMatches(context, change);
  return {
    matches: [...found].map(([shard, matches]) => [shard.number, matches.length]),
    resolve: (quotas) => resolveMatches(context, found, new Entry().at(asBuffer(change.mutation), 0), quotas),
  };
}

async function findMatches(context: QueryContext, change: BulkChange & { kind: 'where' }): Promise<Matches> {
  const inputs = new Inputs(context.schema);
  const condition = compileFilter(change.condition, inputs);
  const found: Matches = new Map();
  let total = 0;
  const scan = await Scan.open(context, change.filter, inputs);
  await scan.run({
    get hasEnough(): boolean {
      return total >= change.limit;
    },
    take(batch, selection, count) {
      const passing = selection.slice(0, count);
      const passingCount = condition(batch.vectors, passing, count);
      for (let i = 0, next = 0; i < count; i++) {
        const shard = batch.shardOf(selection[i]);
        const passes = next < passingCount && passing[next] === selection[i];
        if (passes) next++;
        const matches = found.get(shard) ?? [];
        matches.push(2 * batch.slotOf(selection[i]) + Number(passes));
        found.set(shard, matches);
      }
      context.budget.spend(count * MATCH_BYTES);
      total += count;
    },
  });
  return found;
}

async function resolveMatches(
  context: QueryContext,
  found: Matches,
  draft: Entry,
  quotas: ReadonlyMap<number, number>,
): Promise<Resolution> {
  const { pace, budget, snapshot } = context;
  const out = new ByteWriter(4096);
  let matched = 0;
  for (const [shard, matches] of found) {
    for (const match of Float64Array.from(matches)
      .sort()
      .subarray(0, quotas.get(shard.number) ?? 0)) {
      if (++matched % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
      if (match % 2 === 0) continue;
      const record = shard.recordAt((match - 1) / 2, snapshot, 'scan');
      assert(record !== undefined, 'a match is a live record');
      const before = out.length;
      if (draft.deleted) writeDelete(out, record);
      else merge(context, out, draft, record);
      budget.spend(out.length - before);
    }
  }
  return { pending: [await PendingEntries.for(context, out.take())], matched, rejected: [] };
}
