/** `min` and `max` are the first rows of sorted finds, which an index can give without a scan. */

import type { Schema } from '../../catalog/schema.js';
import type { Operand } from '../../catalog/table.js';
import type { AggregatePlan, FindPlan } from '../../plan/plan.js';
import { isBytes } from '../../types/types.js';
import type { Inputs } from '../context.js';
import { Candidates, type Scan } from '../scan.js';
import { TopRows } from '../top-rows.js';
import { indexToWalk, walkIndex } from './index-walk.js';

type Find = Omit<FindPlan, 'format'>;

/** One for each aggregate; or none, unless all are extremes of fields that always have a value. */
export function findsOfExtremes(schema: Schema, { filter, groupBy, aggregates }: AggregatePlan): Find[] {
  const finds = aggregates.flatMap(({ function: name, operand }) => {
    const isExtreme = name === 'min' || name === 'max';
    if (!isExtreme || operand === undefined || !alwaysHasValue(schema, operand)) return [];
    const order = withLaterKeyParts(schema, operand).map((part) => ({ operand: part, descending: name === 'max' }));
    return [{ filter, order, count: 1 }];
  });
  return groupBy.length === 0 && finds.length === aggregates.length ? finds : [];
}

/** Aggregates pass over NULL, and over the empty text of a plain field. */
function alwaysHasValue(schema: Schema, operand: Operand): boolean {
  const field = schema.fieldOf(operand);
  return schema.isNeverNull(field) && !(field.presence === 'plain' && isBytes(field));
}

/** Any of the rows that tie will do, and in the order of the whole primary key a walk need not read them all. */
function withLaterKeyParts({ definition: { primaryKey = [] } }: Schema, operand: Operand): readonly Operand[] {
  const place = typeof operand === 'number' ? primaryKey.indexOf(operand) : -1;
  return place < 0 ? [operand] : primaryKey.slice(place);
}

/** Nothing, unless each find can walk an index to its end. */
export async function walkToFirstRows(
  scan: Scan,
  finds: readonly Find[],
  inputs: Inputs,
): Promise<Candidates | undefined> {
  const orders = finds.flatMap((find) => indexToWalk(scan, find) ?? []);
  if (orders.length < finds.length) return undefined;
  const rows = new Candidates();
  for (const [place, find] of finds.entries()) {
    const top = new TopRows(scan.context, find, inputs);
    if (!(await walkIndex(scan, find, orders[place], top))) return undefined;
    for (const { shard, slot } of await top.finish()) rows.add(shard, slot);
  }
  return rows;
}
