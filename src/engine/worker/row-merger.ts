/**
 * Works out the whole record that an update, or a document's revision, leaves. It changes nothing, so it may refuse.
 */

import { addExpiry, beginEntry, type Entry, endEntry } from '../../storage/entry.js';
import type { Shard } from '../../storage/shard.js';
import { withinDigits } from '../../values/bounds.js';
import { ByteWriter, readUint16 } from '../../values/bytes.js';
import { parseCell } from '../../values/cells.js';
import { assert } from '../../values/errors.js';
import { type Cell, checkLength, type Field } from '../../values/field.js';
import { membersOf, writeMerged } from '../../values/members.js';
import { type Exact, formatScaled, joinParts } from '../../values/numbers.js';
import { hasBit, NEVER, RowBuilder, RowView } from '../../values/row.js';
import type { Schema } from '../../values/schema.js';
import { isFloating, TYPES } from '../../values/types.js';
import { INCREMENT_BYTES } from '../mutation.js';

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
      row.setCell(place, sumOf(place.field, old.exact(place.field) ?? 0, nearest, rest));
    }
    if (this.schema.rest !== undefined) this.#mergeRest(this.schema.rest, patch, old);
    for (const place of layout.places) {
      if (row.has(place)) continue;
      const position = patchLayout.placeOf(place.field)?.position;
      row.copyFrom(place, position !== undefined && hasBit(update.bytes, givenStart, position) ? patch : old);
    }
    const start = beginEntry(out, record.hash, 0, layout.version, 0, record.bytes, record.keyStart, record.keyEnd);
    const { expiryMs } = update.expires ? update : record;
    if (expiryMs < NEVER) addExpiry(out, start, expiryMs);
    row.writeTo(out);
    endEntry(out, start);
  }

  /** Appends the draft of a document as it is, but for its version. */
  revise(out: ByteWriter, draft: Entry, record: Entry): void {
    const { schema } = this;
    const { documents } = schema.definition;
    const place = documents && schema.layoutOf(draft.schemaVersion).placeOf(schema.fieldById(documents.version));
    assert(place !== undefined, 'only a document is revised');
    const version = BigInt(record.loadInto(this.#old, schema).exact(place.field) ?? 0) + 1n;
    const at = out.length + draft.rowStart - draft.start + place.offset;
    out.range(draft.bytes, draft.start, draft.end);
    out.bytes.writeBigInt64LE(version, at);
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

/** The newest entry of the key that a draft is for. */
export function findFor(shard: Shard | undefined, draft: Entry): Entry | undefined {
  return shard?.find(draft.hash, draft.bytes, draft.keyStart, draft.keyEnd);
}
