/** Works out which index gives records in the order of a sorted find, and which of its keys a walk must visit. */

import { type ByteString, bytesOf } from '../base/bytes.js';
import type { Schema } from '../catalog/schema.js';
import { type StoredIndex, sameOperand } from '../catalog/table.js';
import {
  ALL_KEYS,
  HASH_BYTES,
  indexPosition,
  intersect,
  lengthOfValues,
  rangeFrom,
  SLOT_BYTES,
} from '../storage/btree/index-key.js';
import type { KeyRange } from '../storage/btree/tree-cursor.js';
import { hashOf } from '../storage/shard/key-hash.js';
import type { Cell } from '../types/field.js';
import { type OrderKind, orderKindOf } from '../types/order.js';
import { onlyValuesOf, rangesOf, spanOf } from './index-ranges.js';
import type { Filter, Position, SortKey } from './plan.js';

export class IndexOrder {
  /** The index's order is the result's, down to the ties. */
  readonly isExact: boolean;
  readonly descending: boolean;
  /** The fixed ones, and then those that are the first sort keys. */
  readonly usedParts: number;
  readonly #kinds: readonly OrderKind[];

  /** Of the indexes that give the first sort key, the one that serves with the most of its parts. */
  static best(schema: Schema, required: readonly Filter[], order: readonly SortKey[]): IndexOrder | undefined {
    let best: IndexOrder | undefined;
    for (const index of order.length === 0 ? [] : schema.indexes) {
      const fixed = valuesBefore(index, order[0], required);
      const own = fixed && new IndexOrder(schema, index, required, order, fixed);
      if (own !== undefined && (best === undefined || own.usedParts > best.usedParts)) best = own;
    }
    return best;
  }

  private constructor(
    private readonly schema: Schema,
    readonly index: StoredIndex,
    private readonly required: readonly Filter[],
    order: readonly SortKey[],
    /** What the filter fixes the parts before the first sort key to. */
    private readonly fixed: readonly Cell[],
  ) {
    const { descending } = order[0];
    const rest = index.parts.slice(fixed.length);
    const unsorted = rest.findIndex(
      (part, place) => order.at(place)?.descending !== descending || !sameOperand(part, order[place].operand),
    );
    this.descending = descending;
    this.usedParts = unsorted < 0 ? index.parts.length : fixed.length + unsorted;
    this.isExact = unsorted < 0 && rest.length === order.length;
    this.#kinds = index.parts.map((part) => orderKindOf(schema.fieldOf(part)));
  }

  /** How many bytes of each key come before the first sort key. */
  get fixedBytes(): number {
    return this.fixed.length === 0 ? 0 : indexPosition(this.#kinds, this.fixed).length;
  }

  /** Whether the filter narrows the walk to a range, and not to values that may lie far apart. */
  get isConfined(): boolean {
    const ranges = rangesOf(this.index, this.required, this.schema);
    if (ranges !== undefined) return ranges.length <= 1;
    const { low, high } = this.rangeAfter(undefined);
    return !low.equals(ALL_KEYS.low) || !high.equals(ALL_KEYS.high);
  }

  rangeAfter(after: Position | undefined): KeyRange {
    const span = spanOf(this.index, this.required, this.schema);
    return after === undefined ? span : intersect(span, rangeFrom(this.positionOf(after), this.descending));
  }

  /** Unless the order is exact, any record that ties in the index may come later, whatever its hash. */
  positionOf({ cells, key }: Position): Buffer {
    const values = [...this.fixed, ...cells].slice(0, this.usedParts);
    return indexPosition(this.#kinds, values, this.isExact ? hashOf(key) : undefined);
  }

  /** How all keys begin whose records may come before this one's in the result, wherever they lie in the index. */
  tiesOf(key: ByteString): ByteString {
    if (this.isExact) return key.slice(0, -SLOT_BYTES);
    if (this.usedParts === this.#kinds.length) return key.slice(0, -SLOT_BYTES - HASH_BYTES);
    return key.slice(0, lengthOfValues(bytesOf(key), this.#kinds.slice(0, this.usedParts)));
  }
}

/** Nothing, unless the sort key is a part of the index, and each part before it can have only one value. */
function valuesBefore({ parts }: StoredIndex, { operand }: SortKey, required: readonly Filter[]): Cell[] | undefined {
  const place = parts.findIndex((part) => sameOperand(part, operand));
  if (place < 0) return undefined;
  const lists = parts.slice(0, place).map((part) => onlyValuesOf(part, required) ?? []);
  return lists.every(({ length }) => length === 1) ? lists.flat() : undefined;
}
