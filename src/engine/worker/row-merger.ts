/**
 * Works out the whole record that an update, or a replacing insert, leaves. It changes nothing, so it may refuse.
 */

import { ByteWriter, readUint16 } from '../../base/bytes.js';
import { membersOf, writeMerged } from '../../base/json/members.js';
import { type Exact, formatScaled, joinParts, toExact } from '../../base/numbers.js';
import type { Schema } from '../../catalog/schema.js';
import { addExpiry, beginEntry, type Entry, endEntry } from '../../storage/shard/entry.js';
import type { Shard } from '../../storage/shard/shard.js';
import { addDecimals } from '../../types/arithmetic/decimals.js';
import { withinDigits } from '../../types/bounds.js';
import { parseCell } from '../../types/cells.js';
import { cellOfDecimal, decimalOfCell } from '../../types/families/decimal-type.js';
import { type Cell, checkLength, type Field } from '../../types/field.js';
import { asDecimal } from '../../types/narrow.js';
import { hasBit, NEVER, RowBuilder, RowView } from '../../types/row.js';
import { isFloating, TYPES } from '../../types/types.js';
import { creationTimeBit, INCREMENT_BYTES } from '../commit/mutation.js';

const mergers = new WeakMap<Schema, RowMerger>();

export class RowMerger {
  readonly #row: RowBuilder;
  readonly #patch: RowView;
  readonly #old: RowView;
  readonly #members = new ByteWriter();

  static of(schema: Schema): RowMerger {
    const merger = mergers.get(schema) ?? new RowMerger(schema);
    mergers.set(schema, merger);
    return merger;
  }

  private constructor(private readonly schema: Schema) {
    this.#row = new RowBuilder(schema.layout);
    this.#patch = new RowView(schema.layout);
    this.#old = new RowView(schema.layout);
  }

  /** Appends an entry for the record's key, which has yet to be stamped. Writes nothing if it throws. */
  merge(out: ByteWriter, update: Entry, record: Entry): void {
    const { layout } = this.schema;
    const row = this.#row;
    const [patch, old] = [update.loadInto(this.#patch, this.schema), record.loadInto(this.#old, this.schema)];
    const patchLayout = this.schema.layoutOf(update.schemaVersion);
    const givenStart = update.end - patchLayout.bitmapBytes;
    row.clear();
    const incrementsEnd = givenStart - 2;
    for (
      let at = incrementsEnd - INCREMENT_BYTES * readUint16(update.bytes, incrementsEnd);
      at < incrementsEnd;
      at += INCREMENT_BYTES
    ) {
      const place = layout.placeOf(patchLayout.places[readUint16(update.bytes, at)].field);
      if (place === undefined) continue;
      const [nearest, rest] = [update.bytes.readDoubleLE(at + 2), update.bytes.readDoubleLE(at + 10)];
      const { field, type } = place;
      row.setCell(
        place,
        type.storage === 'bytes'
          ? sumOfDecimals(field, old, patch)
          : sumOf(field, old.exact(field) ?? 0, nearest, rest),
      );
    }
    if (this.schema.rest !== undefined) this.#mergeRest(this.schema.rest, patch, old);
    for (const place of layout.places) {
      if (row.has(place)) continue;
      const position = patchLayout.placeOf(place.field)?.position;
      row.copyFrom(place, position !== undefined && hasBit(update.bytes, givenStart, position) ? patch : old);
    }
    this.#append(out, record, (update.expires ? update : record).expiryMs);
  }

  /** Appends the draft of a whole record, with what it takes from the one that it replaces. */
  revise(out: ByteWriter, draft: Entry, record: Entry): void {
    const { schema } = this;
    const { documents } = schema.definition;
    const row = this.#row;
    const [given, old] = [draft.loadInto(this.#patch, schema), record.loadInto(this.#old, schema)];
    const kept = schema.creationTimes.filter((_, at) => (draft.slot & creationTimeBit(at)) === 0);
    row.clear();
    for (const place of schema.layout.places) {
      const { field } = place;
      if (field.id === documents?.version) row.setCell(place, toExact(BigInt(old.exact(field) ?? 0) + 1n));
      // A record from before the field has no such time.
      else row.copyFrom(place, kept.includes(field) && old.exact(field) !== null ? old : given);
    }
    this.#append(out, record, draft.expires ? draft.expiryMs : NEVER);
  }

  #append(out: ByteWriter, { hash, bytes, keyStart, keyEnd }: Entry, expiryMs: number): void {
    const start = beginEntry(out, hash, 0, this.schema.layout.version, 0, bytes, keyStart, keyEnd);
    if (expiryMs < NEVER) addExpiry(out, start, expiryMs);
    this.#row.writeTo(out);
    endEntry(out, start);
  }

  /** A field that an update does not give is empty in its row. */
  #mergeRest(rest: Field, patch: RowView, old: RowView): void {
    const place = this.schema.layout.placeOf(rest);
    if (place === undefined || !patch.text(rest) || patch.textEnd === patch.textStart) return;
    const stored = old.text(rest) ? membersOf(old.bytes, old.textStart, old.textEnd) : new Map<string, string>();
    const out = this.#members.clear();
    writeMerged(out, stored, membersOf(patch.bytes, patch.textStart, patch.textEnd));
    checkLength(rest, out.length);
    this.#row.setText(place, out.bytes, 0, out.length);
  }
}

/** The sum goes through the type's own parser, which holds it to the type's range, unless it is sure to fit. */
function sumOf(field: Field, stored: Exact, nearest: number, rest: number): Cell {
  if (isFloating(field)) return parseCell(field, String(Number(stored) + nearest).replace('Infinity', '1e999'));
  const quick = typeof stored === 'number' && rest === 0 ? stored + nearest : Number.NaN;
  if (Number.isSafeInteger(quick) && Number.isSafeInteger(nearest) && TYPES[field.type].storage === 'int64') {
    return withinDigits(field, quick);
  }
  const sum = parseCell(field, formatScaled(BigInt(stored) + BigInt(joinParts(nearest, rest)), field.scale));
  return typeof sum === 'string' ? sum : withinDigits(field, sum);
}

function sumOfDecimals(field: Field, ...rows: RowView[]): Cell {
  const terms = rows.map((row) =>
    row.text(field) ? decimalOfCell(field, row.bytes.toString('latin1', row.textStart, row.textEnd)) : asDecimal(0),
  );
  return cellOfDecimal(field, terms.reduce(addDecimals));
}

/** The newest entry of the key that a draft is for. */
export function findFor(shard: Shard | undefined, draft: Entry): Entry | undefined {
  return shard?.find(draft.hash, draft.bytes, draft.keyStart, draft.keyEnd);
}
