/** Sends changed rows to the shards, as the bulk writes of the statement's transaction. */

import { type ByteWriter, bytesOf, NO_BYTES } from '../../base/bytes.js';
import { excerpt, ShardwellError } from '../../base/errors.js';
import type { Schema } from '../../catalog/schema.js';
import { fieldsOf } from '../../catalog/table.js';
import { keyOf, Operation, spareWriter, takeAndSpare, writeMutation } from '../../engine/commit/mutation.js';
import { ownerOf } from '../../engine/options.js';
import { shardOf } from '../../storage/shard/key-hash.js';
import { RowBuilder } from '../../types/row.js';
import type { Run } from '../run/run.js';
import { type Change, cellsOf, type StoredRow } from './stored-rows.js';

interface Mutation {
  readonly operation: Operation;
  readonly row: StoredRow;
}

interface Tools {
  readonly uniqueFields: readonly number[];
  /** Holds one row at a time, so statements can share it. */
  readonly builder: RowBuilder;
}

const tools = new WeakMap<Schema, Tools>();

function toolsOf(schema: Schema): Tools {
  const known = tools.get(schema);
  if (known !== undefined) return known;
  const uniqueFields = schema.definition.indexes.flatMap(({ operand, unique }) => (unique ? fieldsOf(operand) : []));
  const made = { uniqueFields, builder: new RowBuilder(schema.layout) };
  tools.set(schema, made);
  return made;
}

/** Keys that are given up go first, so that rows may take each other's. */
export async function writeChanges(run: Run, schema: Schema, changes: readonly Change[]): Promise<void> {
  const [deletes, puts]: [Mutation[], Mutation[]] = [[], []];
  const { uniqueFields } = toolsOf(schema);
  let touchesUniques = false;
  await run.forEach(changes, ({ before, after }) => {
    const keepsKey = before?.key === after?.key;
    if (before !== undefined && !keepsKey) deletes.push({ operation: Operation.delete, row: before });
    if (after === undefined) return;
    puts.push({ operation: keepsKey ? Operation.put : Operation.putNew, row: after });
    const old = before && keepsKey ? cellsOf(schema, before, uniqueFields) : undefined;
    touchesUniques ||=
      old === undefined || cellsOf(schema, after, uniqueFields).some((cell, place) => cell !== old[place]);
  });
  if (deletes.length > 0) await send(run, schema, deletes, false);
  if (puts.length > 0) await send(run, schema, puts, touchesUniques);
}

async function send(run: Run, schema: Schema, mutations: readonly Mutation[], touchesUniques: boolean): Promise<void> {
  const { id: tableId, splits, name } = schema.definition;
  const { workers } = run.parts;
  const [writers, { builder }] = [new Map<number, ByteWriter>(), toolsOf(schema)];
  await run.forEach(mutations, ({ operation, row }) => {
    const key = keyOf(bytesOf(row.key), 0, row.key.length);
    builder.clear();
    builder.expiryMs = row.expiryMs;
    for (const place of operation === Operation.delete ? [] : schema.layout.places) {
      builder.setCell(place, row.cells[place.position]);
    }
    const owner = ownerOf(tableId, shardOf(key.hash, splits), workers);
    const writer = writers.get(owner) ?? spareWriter();
    writers.set(owner, writer);
    writeMutation(writer, operation, key, operation === Operation.delete ? undefined : builder);
  });
  const isPlain = mutations.every(({ operation }) => operation === Operation.put);
  const encoded: Uint8Array[] = new Array(workers).fill(NO_BYTES);
  for (const [owner, writer] of writers) encoded[owner] = takeAndSpare(writer);
  const [taken] = (await run.rpc('write', { tableId, mutations: encoded, isPlain, touchesUniques })).rejected;
  if (taken === undefined) return;
  throw new ShardwellError(
    'unique_violation',
    `[${name}] has a row with the key "${excerpt(taken.key ?? '')}" already`,
    'Use UPDATE, or INSERT ... ON CONFLICT.',
  );
}
