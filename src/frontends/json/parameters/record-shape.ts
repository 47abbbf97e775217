/** The parameters of create-object that say what a record holds and how it is keyed. */

import { didYouMean, excerpt, ShardwellError } from '../../../base/errors.js';
import { checkName } from '../../../base/names.js';
import { documentTable } from '../../../catalog/documents.js';
import { checkKeyField, isInteger } from '../../../catalog/primary-key.js';
import { firstVersion, MAX_KEY_BYTES, type TableDefinition } from '../../../catalog/table.js';
import type { Field, Fill } from '../../../types/field.js';
import { isText } from '../../../types/types.js';
import { badParameter, type Request } from '../request.js';
import { parseAutoKey, parseNewFields } from './definitions.js';

const DEFAULT_KEY_BYTES = 64;

export type RecordShape = Pick<
  TableDefinition,
  'fields' | 'versions' | 'maxKeyBytes' | 'autoKey' | 'primaryKey' | 'documents'
>;

export function parseRecordShape(request: Request): RecordShape {
  const [isDocuments, keyNames] = [request.flag('documents'), request.list('primary_key')];
  const maxKeyBytes =
    request.integer('max_key') ?? (isDocuments || keyNames !== undefined ? MAX_KEY_BYTES : DEFAULT_KEY_BYTES);
  if (maxKeyBytes < 1 || maxKeyBytes > MAX_KEY_BYTES) throw badParameter('max_key', `from 1 to ${MAX_KEY_BYTES}`);
  if (isDocuments) {
    if (keyNames !== undefined) throw badParameter('primary_key', 'left out for documents, whose key is _id');
    const { fields: own } = documentTable([]);
    const declared = request.list('fields') === undefined ? [] : parseNewFields(request, own, own.length);
    return { ...documentTable(declared), maxKeyBytes, autoKey: parseAutoKey(request, maxKeyBytes, 'uuid') };
  }
  const [fields, autoKey] = [parseNewFields(request, [], 0), parseAutoKey(request, maxKeyBytes)];
  if (keyNames === undefined) return { ...firstVersion(fields), maxKeyBytes, autoKey };
  const keyFields = keyNames.map((name) => keyFieldNamed(fields, name.trim()));
  if (new Set(keyFields).size < keyFields.length) throw badParameter('primary_key', 'a list of different fields');
  if (autoKey !== undefined) checkFillsKey(autoKey, keyFields);
  return {
    ...firstVersion(fields.map((field) => (keyFields.includes(field) ? { ...field, presence: 'not_null' } : field))),
    maxKeyBytes,
    autoKey: autoKey ?? countingKey(keyFields),
    primaryKey: keyFields.map(({ id }) => id),
  };
}

function keyFieldNamed(fields: readonly Field[], name: string): Field {
  const field = fields.find((one) => one.name === name);
  if (field === undefined) {
    const hint = didYouMean(
      name,
      fields.map((one) => one.name),
    );
    throw new ShardwellError('unknown_field', `Field [${excerpt(name)}] of the primary key not found`, hint);
  }
  checkKeyField(field);
  return field;
}

function checkFillsKey(autoKey: Fill, [field, ...others]: readonly Field[]): void {
  const fits = isText(field) || (autoKey.kind === 'uuid' ? field.type === 'uuid' : isInteger(field));
  if (!fits || others.length > 0) {
    throw badParameter('auto_key', 'left out, unless the primary key is one field that can hold it');
  }
}

/** One integer counts up, unless it has a default of another kind. */
function countingKey([field, ...others]: readonly Field[]): Fill | undefined {
  if (others.length > 0 || !isInteger(field)) return undefined;
  if (field.fill !== undefined) return field.fill.kind === 'sequence' ? field.fill : undefined;
  checkName('sequence', field.name);
  return { kind: 'sequence', name: field.name };
}
