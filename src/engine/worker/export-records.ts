/** Reads a worker's records, a piece at a time, as the writes that would put them into another table. */

import { ByteWriter } from '../../base/bytes.js';
import { Schema } from '../../catalog/schema.js';
import type { QueryContext } from '../../exec/context.js';
import type { Overlay } from '../../exec/overlay/overlay.js';
import { isOverwritten } from '../../exec/visible.js';
import type { SlotPosition } from '../../plan/plan.js';
import { ROWS_PER_CHECK } from '../../storage/pacer.js';
import { addExpiry, beginEntry, type Entry, EntryFlag, endEntry } from '../../storage/shard/entry.js';
import { shardOf } from '../../storage/shard/key-hash.js';
import { type RecordSource, Shard } from '../../storage/shard/shard.js';
import { type Layout, RowBuilder } from '../../types/row.js';
import { Operation } from '../commit/mutation.js';
import { ownerOf } from '../options.js';
import type { ExportedPiece, ExportPlan } from '../threads/messages.js';

const PIECE_BYTES = 2 ** 20;
const BLOCK_SLOTS = 4096;

/** A transaction's own writes go with the export of all records. Their rows are locked, so no later one has them. */
export async function exportRecords(context: QueryContext, plan: ExportPlan): Promise<ExportedPiece> {
  const { table, overlay, pace } = context;
  const piece = new Piece(table.proposed ?? table.schema, plan);
  const sources = [...table.allShards(), ...(overlay !== undefined && plan.since === 0 ? [overlay] : [])];
  for (const source of sources.filter(({ number }) => number >= plan.from.shard)) {
    const from = source.number === plan.from.shard ? plan.from.slot : 0;
    for (let first = from - (from % BLOCK_SLOTS); first < slotCountOf(source); first += BLOCK_SLOTS) {
      const changed = slotsChangedIn(source, plan.since, first, Math.min(slotCountOf(source), first + BLOCK_SLOTS));
      for (const [done, slot] of changed.filter((candidate) => candidate >= from).entries()) {
        if (piece.bytes >= PIECE_BYTES) return piece.finish({ shard: source.number, slot });
        if (!isOverwritten(context, source, slot)) piece.add(source, slot, context);
        if (done % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
      }
    }
  }
  return piece.finish(undefined);
}

function slotCountOf(source: Shard | Overlay): number {
  return source instanceof Shard ? source.slots.count : source.keyCount;
}

function slotsChangedIn(source: Shard | Overlay, since: number, first: number, end: number): number[] {
  if (source instanceof Shard) return source.slots.changedSince(since, first, end);
  return Array.from({ length: end - first }, (_, place) => first + place);
}

function formOf({ places }: Layout): string {
  return JSON.stringify(places.map(({ field }) => [field.id, field.type, field.length, field.presence === 'plain']));
}

class Piece {
  bytes = 0;
  #count = 0;
  readonly #writers: ByteWriter[];
  readonly #row: RowBuilder;
  /** By schema version: whether its rows are laid out as the target's are. */
  readonly #isAlike: boolean[];

  constructor(
    source: Schema,
    private readonly plan: ExportPlan,
  ) {
    this.#writers = Array.from({ length: plan.workers }, () => new ByteWriter());
    this.#row = new RowBuilder(new Schema(plan.target).layout);
    const wanted = formOf(this.#row.layout);
    this.#isAlike = source.definition.versions.map((_, version) => formOf(source.layoutOf(version)) === wanted);
  }

  add(shard: RecordSource, slot: number, { snapshot, nowMs }: QueryContext): void {
    const { since } = this.plan;
    const record = shard.recordAt(slot, snapshot, 'scan');
    const entry = record ?? (since === 0 ? undefined : shard.recordAt(slot, since, 'scan'));
    if (entry === undefined || (record !== undefined && record.commit <= since)) return;
    if (since === 0 && !entry.isLiveAt(nowMs)) return;
    const { target, workers } = this.plan;
    const out = this.#writers[ownerOf(target.id, shardOf(entry.hash, target.splits), workers)];
    const flags = record === undefined ? EntryFlag.deleted : 0;
    const start = beginEntry(out, entry.hash, Operation.put, 0, flags, entry.bytes, entry.keyStart, entry.keyEnd);
    if (record?.expires) addExpiry(out, start, record.expiryMs);
    if (record !== undefined) this.#writeRow(out, shard, record);
    endEntry(out, start);
    this.bytes += out.length - start;
    this.#count++;
  }

  finish(next: SlotPosition | undefined): ExportedPiece {
    return { mutations: this.#writers.map((writer) => writer.take()), count: this.#count, next };
  }

  #writeRow(out: ByteWriter, shard: RecordSource, record: Entry): void {
    if (this.#isAlike[record.schemaVersion] && !record.compressed) {
      out.range(record.bytes, record.rowStart, record.end);
      return;
    }
    const old = shard.rowOf(record);
    this.#row.clear();
    for (const place of this.#row.layout.places) this.#row.copyFrom(place, old);
    this.#row.writeTo(out);
  }
}
