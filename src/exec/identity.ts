/**
 * An identity is a value, or the parts of `a+b` one by one, as ordered bytes: what a join matches and a unique index
 * keeps apart. A record with NULL, or an empty plain text, in any part has none.
 */

import { type ByteString, ByteWriter, bytesOf } from '../base/bytes.js';
import { OperandReader } from '../catalog/operand-reader.js';
import type { Schema } from '../catalog/schema.js';
import { isJoined, KEY_OPERAND, type Operand } from '../catalog/table.js';
import { amongCells, type Filter } from '../plan/plan.js';
import { ROWS_PER_CHECK } from '../storage/pacer.js';
import type { Entry } from '../storage/shard/entry.js';
import { hashOf } from '../storage/shard/key-hash.js';
import type { RecordSource } from '../storage/shard/shard.js';
import { writeTextForm } from '../types/cells.js';
import type { Cell, Field } from '../types/field.js';
import { orderKindOf, readOrdered, writeOrderedCell } from '../types/order.js';
import type { RowView } from '../types/row.js';
import { Inputs, type QueryContext } from './context.js';
import { Scan } from './scan.js';
import { findRecord, sourceOf } from './visible.js';

export const NO_IDENTITY = '';

/** The most values that the planner looks up in an index. */
const VALUES_PER_LOOKUP = 4096;
/** A scan judges about this many rows in the time of one seek in an index. */
const ROWS_PER_SEEK = 10;

const scratch = new ByteWriter();

export function isEmptyCell(field: Field, cell: Cell | undefined): boolean {
  return cell === undefined || cell === null || (cell === '' && field.presence === 'plain');
}

export function identityOf(fields: readonly Field[], cells: readonly (Cell | undefined)[]): ByteString {
  scratch.clear();
  for (const [part, field] of fields.entries()) {
    if (isEmptyCell(field, cells[part])) return NO_IDENTITY;
    writeOrderedCell(scratch, orderKindOf(field), cells[part] ?? null);
  }
  return scratch.bytes.toString('latin1', 0, scratch.length);
}

export function partsOf(operand: Operand, byParts: boolean): readonly Operand[] {
  return byParts && isJoined(operand) ? operand : [operand];
}

export class IdentityReader {
  readonly #readers: OperandReader[];
  readonly #fields: Field[];

  constructor(
    schema: Schema,
    readonly operand: Operand,
    byParts = true,
  ) {
    this.#readers = partsOf(operand, byParts).map((part) => new OperandReader(schema, part));
    this.#fields = this.#readers.map(({ field }) => field);
  }

  of(row: RowView): ByteString {
    return identityOf(
      this.#fields,
      this.#readers.map((reader) => reader.cell(row)),
    );
  }

  /** The value that the operand has in a record of this identity. */
  valueFor(identity: ByteString): Cell {
    const bytes = bytesOf(identity);
    let at = 0;
    const cells = this.#readers.map(({ kind }) => {
      const { cell, end } = readOrdered(bytes, at, kind, false);
      at = end;
      return cell;
    });
    if (cells.length === 1) return cells[0];
    scratch.clear();
    for (const [part, cell] of cells.entries()) writeTextForm(scratch, this.#fields[part], cell);
    return scratch.bytes.toString('latin1', 0, scratch.length);
  }
}

/** The entry is valid during the call. */
export type Visit = (identity: ByteString, shard: RecordSource, entry: Entry) => void;

/** Visits each record that passes the filter and has an identity. */
export async function visitIdentities(
  context: QueryContext,
  reader: IdentityReader,
  filter: Filter,
  visit: Visit,
): Promise<void> {
  const scan = await Scan.open(context, filter, new Inputs(context.schema));
  await scan.run({
    hasEnough: false,
    take(batch, selection, count) {
      for (const row of selection.subarray(0, count)) {
        const shard = batch.shardOf(row);
        const entry = shard.recordAt(batch.slotOf(row), context.snapshot, 'scan');
        const identity = entry === undefined ? NO_IDENTITY : reader.of(shard.rowOf(entry));
        if (entry !== undefined && identity !== NO_IDENTITY) visit(identity, shard, entry);
      }
    },
  });
}

/** Visits each of the worker's records that has one of the identities, once. */
export async function findByIdentity(
  context: QueryContext,
  reader: IdentityReader,
  identities: ReadonlySet<ByteString>,
  visit: Visit,
): Promise<void> {
  const distinct = new Set<Cell>();
  for (const identity of identities) {
    if (distinct.add(reader.valueFor(identity)).size % ROWS_PER_CHECK === 0 && context.pace.due()) {
      await context.pace.pause();
    }
  }
  const values = [...distinct];
  if (reader.operand === KEY_OPERAND) return findByKey(context, reader, values, visit);
  const shards = context.table.allShards();
  const rowsPerShard = shards.at(0)?.slots.liveCount ?? 0;
  const step = Math.max(VALUES_PER_LOOKUP, values.length * ROWS_PER_SEEK > rowsPerShard ? values.length : 0);
  for (let first = 0; first < values.length; first += step) {
    const filter: Filter = {
      kind: 'test',
      operand: reader.operand,
      test: amongCells(context.schema.fieldOf(reader.operand), values.slice(first, first + step)),
      negated: false,
    };
    await visitIdentities(context, reader, filter, (identity, shard, entry) => {
      if (identities.has(identity)) visit(identity, shard, entry);
    });
  }
}

async function findByKey(
  context: QueryContext,
  reader: IdentityReader,
  keys: readonly Cell[],
  visit: Visit,
): Promise<void> {
  const { table, pace } = context;
  for (const [done, key] of keys.filter((cell) => typeof cell === 'string').entries()) {
    if (done % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
    const hash = hashOf(key);
    const entry = table.owns(table.shardNumberOf(hash))
      ? findRecord(context, hash, bytesOf(key), 0, key.length)
      : undefined;
    if (entry !== undefined) visit(reader.of(table.rowOf(entry)), sourceOf(context, entry), entry);
  }
}
