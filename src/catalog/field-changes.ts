/** The rules for naming an object's fields, which JSON modes and SQL share. */

import { excerpt, ShardwellError } from '../base/errors.js';
import { checkFieldName } from '../base/names.js';
import type { Schema } from './schema.js';
import type { TableDefinition } from './table.js';

export function fieldExists(name: string): ShardwellError {
  return new ShardwellError('invalid_schema', `Field [${excerpt(name)}] already exists`);
}

export function checkNotDocuments({ documents }: TableDefinition, action: string): void {
  if (documents === undefined) return;
  throw new ShardwellError(
    'unsupported',
    `A document table cannot ${action}: its name could hide a member of stored documents`,
    'A document takes any member without a declaration.',
  );
}

export function withFieldRenamed(schema: Schema, old: string, name: string): TableDefinition {
  const { definition } = schema;
  checkNotDocuments(definition, 'have a field renamed');
  const { id } = schema.field(old);
  checkFieldName(name);
  if (schema.findField(name) !== undefined) throw fieldExists(name);
  return { ...definition, fields: definition.fields.map((field) => (field.id === id ? { ...field, name } : field)) };
}
