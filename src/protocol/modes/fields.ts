/** add-field, remove-field and rename-field. Each changes the definition alone; no record is rewritten. */
import { checkFieldRemovable } from '../../engine/references.js';
import { ShardwellError } from '../../values/errors.js';
import { checkFieldName, DOCUMENT_MEMBERS } from '../../values/names.js';
import { fieldsOf, type TableDefinition, withVersion } from '../../values/table.js';
import { absentValue } from '../../values/types.js';
import type { Call, Mode } from '../call.js';
import { fieldExists, parseNewFields } from '../definitions.js';
import { missing } from '../request.js';
import { withRebuiltReply } from './upkeep.js';

function checkNotDocuments({ documents }: TableDefinition, action: string): void {
  if (documents === undefined) return;
  throw new ShardwellError(
    'unsupported',
    `A document table cannot ${action}: its name could hide a member of stored documents`,
    'A document takes any member without a declaration.',
  );
}

function addField(call: Call): Promise<string> {
  return call.altering(async (table) => {
    const { definition, fields } = table.schema;
    checkNotDocuments(definition, 'get a new field');
    const added = parseNewFields(call.request, fields, Math.max(...definition.fields.map(({ id }) => id)) + 1);
    const unfillable = added.find((field) => field.presence === 'not_null' && absentValue(field) === null);
    if (unfillable !== undefined) {
      throw new ShardwellError(
        'invalid_schema',
        `Field [${unfillable.name}] cannot be added as not_null: ` +
          `a ${unfillable.type} has no empty value for the stored records`,
      );
    }
    const ids = [...fields, ...added].map(({ id }) => id);
    const widened = withVersion({ ...definition, fields: [...definition.fields, ...added] }, ids);
    return withRebuiltReply(call, false, 0, () => call.tenant.redefine(table, widened));
  });
}

function removeField(call: Call): Promise<string> {
  return call.altering(async (table) => {
    const { schema, definition } = table;
    const names = call.request.list('fields');
    if (names === undefined) throw missing('Missing fields');
    const removed = new Set(names.map((name) => schema.field(name.trim()).id));
    for (const id of removed) {
      const { name } = schema.fieldById(id);
      if (definition.documents !== undefined && DOCUMENT_MEMBERS.includes(name)) {
        throw new ShardwellError('invalid_schema', `Field [${name}] cannot be removed: every document has it`);
      }
      checkFieldRemovable(call.tenant, table, id);
    }
    const kept = schema.fields.map(({ id }) => id).filter((id) => !removed.has(id));
    if (kept.length === 0) throw new ShardwellError('invalid_schema', 'An object must keep at least one field');
    const indexes = definition.indexes.filter(({ operand }) => !fieldsOf(operand).some((id) => removed.has(id)));
    await call.tenant.redefine(table, withVersion({ ...definition, indexes }, kept));
    return JSON.stringify({
      status: 'removed',
      fields: removed.size,
      indexes_dropped: definition.indexes.length - indexes.length,
    });
  });
}

function renameField(call: Call): Promise<string> {
  return call.altering(async (table) => {
    const { schema, definition } = table;
    const [old, name] = [call.request.name('old'), call.request.name('new')];
    if (old === undefined || name === undefined) throw missing('Missing old or new');
    checkNotDocuments(definition, 'have a field renamed');
    const { id } = schema.field(old);
    checkFieldName(name);
    if (schema.findField(name) !== undefined) throw fieldExists(name);
    const fields = definition.fields.map((field) => (field.id === id ? { ...field, name } : field));
    await call.tenant.redefine(table, { ...definition, fields });
    return JSON.stringify({ status: 'renamed', old, new: name });
  });
}

const CHANGE = { permission: 'rwx', scope: 'object', turn: 'alone' } as const;

export const FIELD_MODES: Mode[] = [
  { name: 'add-field', ...CHANGE, parameters: ['fields'], run: addField },
  { name: 'remove-field', ...CHANGE, parameters: ['fields'], run: removeField },
  { name: 'rename-field', ...CHANGE, parameters: ['old', 'new'], run: renameField },
];
