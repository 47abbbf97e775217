/** Keeps the fields of a primary key and the record's key in step, once `RecordEncoder` has read a record's value. */

import { assert, excerpt, ShardwellError } from '../../../base/errors.js';
import { cellsOfKey, keyTextOf } from '../../../catalog/primary-key.js';
import type { Schema } from '../../../catalog/schema.js';
import type { Fills } from '../../../engine/commit/fills.js';
import type { Key } from '../../../engine/commit/mutation.js';
import { cellAsText } from '../../../types/cells.js';
import type { Cell, Field } from '../../../types/field.js';
import type { Place, RowBuilder } from '../../../types/row.js';
import { keyOfText, RecordEncoder } from '../records/record-encoder.js';
import { missing } from '../request.js';

const known = new WeakMap<Schema, KeyFields>();

export interface MadeKey {
  readonly key: Key;
  /** The server chose it, so the record must not replace another. */
  readonly isGenerated: boolean;
}

export class KeyFields {
  readonly #places: readonly Place[];

  /** Nothing, for a table without a primary key. */
  static of(schema: Schema): KeyFields | undefined {
    const { primaryKey } = schema.definition;
    if (primaryKey === undefined) return undefined;
    const keyFields =
      known.get(schema) ??
      new KeyFields(
        schema,
        primaryKey.map((id) => schema.fieldById(id)),
      );
    known.set(schema, keyFields);
    return keyFields;
  }

  private constructor(
    private readonly schema: Schema,
    private readonly fields: readonly Field[],
  ) {
    this.#places = fields.map((field) => {
      const place = schema.layout.placeOf(field);
      assert(place !== undefined, 'the fields of a primary key are never removed');
      return place;
    });
  }

  /** For an insert with a key. */
  fillFrom(key: Key, row: RowBuilder, fills: Fills): void {
    const text = textOf(key);
    for (const [part, cell] of cellsOfKey(this.fields, text).entries()) {
      const place = this.#places[part];
      if (!row.has(place)) row.setCell(place, cell);
      else if (!isSamePart(place.field, row.cellAt(place), cell)) {
        const given = excerpt(cellAsText(place.field, row.cellAt(place)));
        throw new ShardwellError(
          'invalid_value',
          `Field [${place.field.name}] is ${given}, which does not agree with the key "${excerpt(text)}"`,
        );
      }
    }
    this.#passSequence(text, fills);
  }

  /** For an insert without one. */
  makeKey(row: RowBuilder, fills: Fills): MadeKey {
    const { autoKey, maxKeyBytes } = this.schema.definition;
    const absent = this.#places.filter((place) => !row.has(place));
    if (absent.length > 0 && autoKey !== undefined) {
      const key = keyOfText(fills.next(autoKey), maxKeyBytes);
      this.fillFrom(key, row, fills);
      return { key, isGenerated: true };
    }
    for (const place of absent) {
      const { fill, name } = place.field;
      if (fill === undefined) throw missing(`Missing key, or the field [${name}] of the primary key`);
      RecordEncoder.of(this.schema).setFrom(place, fills.next(fill, place.field));
    }
    const text = keyTextOf(
      this.fields,
      this.#places.map((place) => row.cellAt(place)),
    );
    const key = keyOfText(text, maxKeyBytes);
    this.#passSequence(text, fills);
    return { key, isGenerated: absent.some(({ field }) => field.fill?.kind !== 'literal') };
  }

  /** An update may only repeat what its key says. One by criteria has no key. */
  checkPatch(key: Key | undefined, patch: RowBuilder): void {
    let cells: Cell[] | undefined;
    for (const [part, place] of this.#places.entries()) {
      if (!patch.has(place)) continue;
      cells ??= key && cellsOfKey(this.fields, textOf(key));
      const adds = patch.increments.some(({ position }) => position === place.position);
      if (cells === undefined || adds || !isSamePart(place.field, patch.cellAt(place), cells[part])) {
        throw new ShardwellError(
          'invalid_value',
          `Field [${place.field.name}] is part of the primary key, which an update cannot change`,
          'Insert the record under its new key, and delete the old one.',
        );
      }
      patch.withdraw(place);
    }
  }

  /** A sequence stays below 2^53, so it can never meet a larger key. */
  #passSequence(key: string, fills: Fills): void {
    const { autoKey } = this.schema.definition;
    if (autoKey?.kind === 'sequence' && /^\d+$/.test(key) && Number.isSafeInteger(Number(key))) {
      fills.raise(autoKey.name, Number(key));
    }
  }
}

export function textOf({ bytes, start, end }: Key): string {
  return bytes.toString('utf8', start, end);
}

function isSamePart(field: Field, left: Cell, right: Cell): boolean {
  return left === right || keyTextOf([field], [left]) === keyTextOf([field], [right]);
}
