/**
 * The parameter `if`. Conditions such as "status is open" recur, and parsing one costs as much as the rest of its
 * write.
 */

import type { Schema } from '../../../catalog/schema.js';
import { markRecurring } from '../../../engine/commit/condition-slots.js';
import type { Table } from '../../../engine/tables/table.js';
import type { Filter } from '../../../plan/plan.js';
import type { Call } from '../call.js';
import { parseCriteria } from './criteria.js';

const MAX_KEPT_BYTES = 256;
/** For all tables together. */
const MAX_KEPT = 1024;

let kept = new WeakMap<Schema, Map<string, Filter>>();
let keptCount = 0;

export function conditionOf({ request }: Call, { schema }: Table): Filter | undefined {
  const source = request.source('if');
  if (source === undefined) return undefined;
  const parse = (): Filter => parseCriteria(request.json('if'), schema);
  if (source.end - source.start > MAX_KEPT_BYTES) return parse();
  const text = request.bytes.toString('latin1', source.start, source.end);
  return kept.get(schema)?.get(text) ?? keep(schema, text, parse());
}

/** Only if this very text has been parsed lately. */
export function knownCondition(schema: Schema, bytes: Buffer, start: number, end: number): Filter | undefined {
  return end - start > MAX_KEPT_BYTES ? undefined : kept.get(schema)?.get(bytes.toString('latin1', start, end));
}

function keep(schema: Schema, text: string, filter: Filter): Filter {
  markRecurring(filter);
  if (++keptCount > MAX_KEPT) [kept, keptCount] = [new WeakMap(), 1];
  kept.set(schema, (kept.get(schema) ?? new Map<string, Filter>()).set(text, filter));
  return filter;
}
