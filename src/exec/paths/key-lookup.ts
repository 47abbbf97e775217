/** The access path for a filter that names its keys. As with an index, each candidate is judged again on its row. */

import { type ByteString, bytesOf } from '../../base/bytes.js';
import { isInteger } from '../../catalog/primary-key.js';
import type { Schema } from '../../catalog/schema.js';
import { KEY_OPERAND } from '../../catalog/table.js';
import { conjuncts } from '../../plan/index-ranges.js';
import type { Filter } from '../../plan/plan.js';
import { ROWS_PER_CHECK } from '../../storage/pacer.js';
import { hashOf } from '../../storage/shard/key-hash.js';
import type { Shard } from '../../storage/shard/shard.js';
import { sortedOnce } from '../../storage/shard/slots.js';
import { isText } from '../../types/types.js';
import type { QueryContext } from '../context.js';

/** A list that holds the key of every record that can pass, if the filter gives one. */
export function keysNamedBy(filter: Filter, schema: Schema): readonly ByteString[] | undefined {
  let fewest: readonly ByteString[] | undefined;
  for (const conjunct of conjuncts(filter)) {
    const keys = keysOfTest(conjunct, schema);
    if (keys !== undefined && (fewest === undefined || keys.length < fewest.length)) fewest = keys;
  }
  return fewest;
}

/** Whether it asks nothing of a record but that its key is among some. */
export function onlyNamesKeys(filter: Filter, schema: Schema): boolean {
  const required = conjuncts(filter);
  return required.length === 1 && keysOfTest(required[0], schema) !== undefined;
}

/** A primary key of one text or integer is the record's key under another name. */
function keysOfTest(filter: Filter, schema: Schema): readonly ByteString[] | undefined {
  if (filter.kind !== 'test' || filter.negated) return undefined;
  const { operand, test } = filter;
  const { primaryKey } = schema.definition;
  if (operand === KEY_OPERAND) return test.kind === 'textSet' ? test.values : undefined;
  if (primaryKey?.length !== 1 || operand !== primaryKey[0]) return undefined;
  const field = schema.fieldById(primaryKey[0]);
  if (test.kind === 'textSet' && isText(field)) return test.values;
  if (!isInteger(field)) return undefined;
  if (test.kind === 'numberRange') return test.low === test.high ? [String(test.low)] : undefined;
  return test.kind === 'numberSet' ? test.values.map(String) : undefined;
}

/** Where one worker may have the keys. */
export interface KeyPlaces {
  /** How many of the keys are this worker's. */
  readonly ownedCount: number;
  /** In order of number. */
  readonly shards: readonly (readonly [shard: Shard, slots: Int32Array])[];
  /** In the transaction's overlay. */
  readonly ownSlots: Int32Array;
}

/**
 * Notes the keys as read, found or not. The slots are in order. One that is handed to another key during a pause holds
 * nothing at the snapshot, so no record is met twice or missed.
 */
export async function locateKeys(context: QueryContext, keys: readonly ByteString[]): Promise<KeyPlaces> {
  const { table, overlay, reads, pace } = context;
  const [stored, own] = [new Map<Shard, number[]>(), [] as number[]];
  let ownedCount = 0;
  for (let done = 0; done < keys.length; done++) {
    if (done % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
    const key = keys[done];
    const hash = hashOf(key);
    if (!table.owns(table.shardNumberOf(hash))) continue;
    ownedCount++;
    reads?.addKey(key);
    const written = overlay?.mayHold(hash) ? overlay.find(hash, bytesOf(key), 0, key.length) : undefined;
    if (written !== undefined) own.push(written.slot);
    else addCandidates(stored, context, hash, bytesOf(key));
  }
  const shards: [Shard, Int32Array][] = [];
  for (const [shard, slots] of [...stored].sort(([left], [right]) => left.number - right.number)) {
    shards.push([shard, sortedOnce(slots)]);
    if (pace.due()) await pace.pause();
  }
  return { ownedCount, shards, ownSlots: sortedOnce(own) };
}

function addCandidates(
  stored: Map<Shard, number[]>,
  { table, snapshot }: QueryContext,
  hash: number,
  key: Buffer,
): void {
  const shard = table.shardFor(hash);
  if (shard === undefined) return;
  shard.checkHorizon(snapshot);
  const slots = stored.get(shard) ?? [];
  slots.push(...shard.candidates(hash, key, 0, key.length));
  stored.set(shard, slots);
}
