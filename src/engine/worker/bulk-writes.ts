/**
 * A worker's part in a commit of many records. Preparing reads every record that will be touched and counts the
 * memory needed, so that bad data or a limit refuses the whole commit before any worker has changed anything.
 */
import { Inputs, type QueryContext } from '../../query/context.js';
import { compileFilter } from '../../query/predicate.js';
import { Scan } from '../../query/scan.js';
import { ENTRY_HEADER_BYTES, Entry } from '../../storage/entry.js';
import { type Pace, ROWS_PER_CHECK } from '../../storage/pacer.js';
import type { Shard } from '../../storage/shard.js';
import type { TableStore } from '../../storage/table-store.js';
import { asBuffer, ByteWriter } from '../../values/bytes.js';
import { assert } from '../../values/errors.js';
import { MAX_SPLITS } from '../../values/table.js';
import type { BulkChange, BulkCounts } from '../messages.js';
import { Operation } from '../mutation.js';
import { findFor, RowWriter } from './row-writer.js';

export interface PreparedBulk {
  /** For a change by filter: each shard's number, and its number of matches. */
  readonly matches: [number, number][];
  /** What the change would find, were it applied. */
  matched(quotas: Map<number, number>): number;
  apply(quotas: Map<number, number>, pace: Pace): Promise<BulkCounts & { entries: Buffer }>;
}

export interface Stamp {
  readonly commit: number;
  readonly timeMs: number;
}

export function prepareBulk(context: QueryContext, change: BulkChange, stamp: Stamp): Promise<PreparedBulk> {
  return change.kind === 'records'
    ? prepareRecords(context, joined(change.mutations), stamp)
    : prepareWhere(context, change, stamp);
}

function joined(pieces: readonly Uint8Array[]): Buffer {
  if (pieces.length === 1) return asBuffer(pieces[0]);
  const out = new ByteWriter(pieces.reduce((total, piece) => total + piece.length, 0));
  for (const piece of pieces) out.append(asBuffer(piece));
  return out.view();
}

function writerFor(table: TableStore, expectedBytes: number, stamp: Stamp): RowWriter {
  return new RowWriter(table.schema, new ByteWriter(expectedBytes), stamp.commit, stamp.timeMs);
}

async function prepareRecords(
  { table, pace, budget }: QueryContext,
  mutations: Buffer,
  stamp: Stamp,
): Promise<PreparedBulk> {
  const bulk = new RecordsBulk(table, mutations, stamp);
  while (bulk.surveySome()) if (pace.due()) await pace.pause();
  budget.spend(bulk.mergedBytes);
  return bulk;
}

/** Mutations that all have the same operation. */
class RecordsBulk implements PreparedBulk {
  readonly matches = [];
  /** The size of the stored records that updates will be merged with. */
  mergedBytes = 0;
  readonly #operation: number;
  readonly #draft = new Entry();
  readonly #counts = { matched: 0, changed: 0, inserted: 0 };
  /** Applied shard by shard, so that one shard's directory and trees stay in the processor's cache. */
  readonly #startsByShard: number[][] = [];
  /** A key that is listed twice is deleted once. */
  readonly #deleting = new Set<number>();
  #surveyed = 0;

  constructor(
    private readonly table: TableStore,
    private readonly mutations: Buffer,
    private readonly stamp: Stamp,
  ) {
    this.#operation = mutations.length === 0 ? Operation.put : this.#draft.at(mutations, 0).slot;
  }

  /** Returns whether there is more to survey. */
  surveySome(): boolean {
    const { table, mutations } = this;
    for (let count = 0; count < ROWS_PER_CHECK && this.#surveyed < mutations.length; count++) {
      const draft = this.#draft.at(mutations, this.#surveyed);
      const shard = table.shardNumberOf(draft.hash);
      this.#startsByShard[shard] ??= [];
      this.#startsByShard[shard].push(draft.start);
      this.#surveyed = draft.end;
      const found = findFor(table.shardFor(draft.hash), draft);
      if (found === undefined || found.deleted) continue;
      if (
        this.#operation === Operation.delete &&
        this.#deleting.size === this.#deleting.add(found.slot * MAX_SPLITS + shard).size
      ) {
        continue;
      }
      this.#counts.matched++;
      if (this.#operation === Operation.update) this.mergedBytes += found.size;
    }
    return this.#surveyed < mutations.length;
  }

  matched(): number {
    return this.#counts.matched;
  }

  async apply(_quotas: unknown, pace: Pace): Promise<BulkCounts & { entries: Buffer }> {
    // A plain put is never skipped or merged, so the mutations, once sealed, are just what the journal needs.
    const inPlace = this.#operation === Operation.put;
    const writer = writerFor(this.table, inPlace ? 0 : this.mutations.length + this.mergedBytes, this.stamp);
    for (const starts of this.#startsByShard.filter(Boolean)) {
      for (let first = 0; first < starts.length; first += ROWS_PER_CHECK) {
        this.#applySome(writer, starts, first);
        if (pace.due()) await pace.pause();
      }
    }
    return { ...this.#counts, entries: inPlace ? this.mutations : writer.journal.take() };
  }

  #applySome(writer: RowWriter, starts: readonly number[], first: number): void {
    const end = Math.min(starts.length, first + ROWS_PER_CHECK);
    for (let i = first; i < end; i++) this.#applyOne(writer, this.#draft.at(this.mutations, starts[i]));
  }

  #applyOne(writer: RowWriter, draft: Entry): void {
    const operation = this.#operation;
    const found = findFor(this.table.shardFor(draft.hash), draft);
    if (found === undefined || found.deleted) {
      if (operation === Operation.update || operation === Operation.delete) return;
      this.#counts.inserted++;
    } else if (operation === Operation.putIfAbsent && found.commit !== writer.commit) {
      // A key that this same commit brought in is not "there already": of two records with one key, the last wins.
      return;
    }
    this.#counts.changed++;
    const shard = this.table.shardToWrite(draft.hash);
    if (operation === Operation.put) writer.putInPlace(shard, draft, found);
    else if (found !== undefined && operation === Operation.update) writer.update(shard, draft, found);
    else writer.put(shard, draft, found);
  }
}

/** A match is a slot and, in the lowest bit, whether its record meets the condition. */
type Matches = Map<Shard, number[]>;

async function prepareWhere(
  context: QueryContext,
  change: BulkChange & { kind: 'where' },
  stamp: Stamp,
): Promise<PreparedBulk> {
  const mutation = asBuffer(change.mutation);
  const draft = new Entry().at(mutation, 0);
  const found = await findMatches(context, change, draft);
  const within = (quotas: Map<number, number>, shard: Shard, matches: number[]): number =>
    Math.min(matches.length, quotas.get(shard.number) ?? 0);

  async function apply(quotas: Map<number, number>, pace: Pace): ReturnType<PreparedBulk['apply']> {
    const writer = writerFor(context.table, 4096, stamp);
    const counts = { matched: 0, changed: 0, inserted: 0 };
    for (const [shard, matches] of found) {
      for (const match of Float64Array.from(matches)
        .sort()
        .subarray(0, within(quotas, shard, matches))) {
        if (++counts.matched % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
        if (match % 2 === 0) continue;
        const record = shard.recordAt((match - 1) / 2, Number.POSITIVE_INFINITY, 'scan');
        assert(record !== undefined, 'nothing is written between preparing and applying');
        if (draft.deleted) writer.delete(shard, record);
        else writer.update(shard, draft, record);
        counts.changed++;
      }
    }
    return { ...counts, entries: writer.journal.take() };
  }
  return {
    matches: [...found].map(([shard, matches]) => [shard.number, matches.length]),
    matched: (quotas) => [...found].reduce((total, [shard, matches]) => total + within(quotas, shard, matches), 0),
    apply,
  };
}

async function findMatches(
  context: QueryContext,
  change: BulkChange & { kind: 'where' },
  draft: Entry,
): Promise<Matches> {
  const inputs = new Inputs(context.table.schema);
  const condition = compileFilter(change.condition, inputs);
  const found: Matches = new Map();
  let total = 0;
  await new Scan(context, change.filter, inputs).run({
    get hasEnough(): boolean {
      return total >= change.limit;
    },
    take(batch, selection, count) {
      const passing = selection.slice(0, count);
      const passingCount = condition(batch.vectors, passing, count);
      for (let i = 0, next = 0; i < count; i++) {
        const [shard, slot] = [batch.shardOf(selection[i]), batch.slotOf(selection[i])];
        const passes = next < passingCount && passing[next] === selection[i];
        if (passes) {
          next++;
          // Columns can say that a record matches although its entry has since been damaged.
          const record = shard.recordAt(slot, context.snapshot, 'scan');
          assert(record !== undefined, 'a match is a live record');
          context.budget.spend(
            draft.deleted ? ENTRY_HEADER_BYTES + record.keyEnd - record.keyStart : record.size + draft.size,
          );
        }
        const matches = found.get(shard) ?? [];
        matches.push(2 * slot + Number(passes));
        found.set(shard, matches);
      }
      total += count;
    },
  });
  return found;
}

/** Applies entries from the journal. They carry their own commits and times. */
export async function replayEntries(table: TableStore, entries: Buffer, pace: Pace): Promise<void> {
  const entry = new Entry();
  for (let at = 0, count = 1; at < entries.length; at = entry.end, count++) {
    const shard = table.shardToWrite(entry.at(entries, at).hash);
    shard.append(entry, findFor(shard, entry));
    if (count % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
  }
}
