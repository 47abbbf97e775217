/** A document table takes any JSON object. Its members are `_id`, `_ver`, `_ts`, the declared fields, and the rest. */

import { ShardwellError } from '../base/errors.js';
import { DOCUMENT_MEMBERS } from '../base/names.js';
import type { Field } from '../types/field.js';
import { parseFieldSpec } from './field-spec.js';
import { firstVersion, type TableDefinition } from './table.js';

/** No declared field can have this name. */
const REST_NAME = ':rest';
/** What the rest is called where records are shown as columns. */
export const REST_COLUMN = '_rest';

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
  const reserved = declared.find(({ name }) => name === REST_COLUMN || DOCUMENT_MEMBERS.includes(name));
  if (reserved !== undefined) {
    throw new ShardwellError(
      'invalid_schema',
      `A document table cannot declare [${reserved.name}]: the name is reserved`,
    );
  }
  const optional = declared.map(
    (field): Field => (field.presence === 'plain' ? { ...field, presence: 'nullable' } : field),
  );
  const fields = [id, version, time, { ...rest, name: REST_NAME }, ...optional].map((field, place) => ({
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
