/** A document table takes any JSON object. Its members are `_id`, `_ver`, `_ts`, the declared fields, and the rest. */

import type { Field } from './field.js';
import { parseFieldSpec } from './field-spec.js';
import { firstVersion, type TableDefinition } from './table.js';

/** No declared field can have this name. */
const REST_NAME = ':rest';

/** The parts of a definition that make it a document table with these declared fields, which get new ids. */
export function documentTable(
  declared: readonly Field[],
): Pick<TableDefinition, 'fields' | 'versions' | 'primaryKey' | 'autoKey' | 'documents'> {
  const [id, version, time, rest] = [
    '_id:text:not_null',
    '_ver:long:default=1:not_null',
    '_ts:timestamp:auto_update',
    'rest:json',
  ].map(parseFieldSpec);
  const fields = [id, version, time, { ...rest, name: REST_NAME }, ...declared].map((field, place) => ({
    ...field,
    id: place,
  }));
  return {
    ...firstVersion(fields),
    primaryKey: [id.id],
    autoKey: { kind: 'uuid' },
    documents: { version: version.id, rest: rest.id },
  };
}
