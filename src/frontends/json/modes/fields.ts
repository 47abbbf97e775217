/** add-field, edit-field, remove-field and rename-field. Most changes are to the definition alone. */

import { ShardwellError } from '../../../base/errors.js';
import { DOCUMENT_MEMBERS } from '../../../base/names.js';
import { isWidening, mayComeToClash, nextFieldId, withFields } from '../../../catalog/alterations.js';
import { checkNotDocuments, withFieldRenamed } from '../../../catalog/field-changes.js';
import { checkFill, madeStrict, parseFieldSpec } from '../../../catalog/field-spec.js';
import type { TableDefinition } from '../../../catalog/table.js';
import { convertByText, isGenerated } from '../../../engine/schema/conversion.js';
import { checkFieldUnused, checkWidenable } from '../../../engine/schema/references.js';
import { type Rewrite, tryRewrite } from '../../../engine/schema/table-copy.js';
import type { Catalog } from '../../../engine/tables/catalog.js';
import type { Table } from '../../../engine/tables/table.js';
import { alterObject } from '../../../session/schema-changes.js';
import type { Field } from '../../../types/field.js';
import { absentValue, isText } from '../../../types/types.js';
import type { Call, Mode } from '../call.js';
import { fieldSpecsOf, parseNewFields, valueSize } from '../parameters/definitions.js';
import { badParameter, missing } from '../request.js';
import { rebuiltReply } from './upkeep.js';

/** The fields `ids` are converted. */
function rewriteTo(call: Call, definition: TableDefinition, ids: readonly number[]): Rewrite {
  return {
    definition,
    makesKeys: false,
    converted: ids,
    counters: [],
    convert: (piece) => call.engine.runJob(convertByText, { ...piece, ids }, Number.POSITIVE_INFINITY, call.dir),
  };
}

function withMissing(field: Field): Field {
  const { fill, presence, name, type } = field;
  if (fill?.kind === 'literal' && (fill.text !== '' || isText(field))) return { ...field, missing: fill.text };
  if (presence !== 'not_null' || absentValue(field) !== null || isGenerated(field)) return field;
  throw new ShardwellError(
    'invalid_schema',
    `Field [${name}] cannot be added as not_null: a ${type} has no empty value for the stored records`,
    'Give it a default.',
  );
}

function addField(call: Call): Promise<string> {
  return alterObject(call, async (change, table) => {
    const { definition, fields } = table.schema;
    checkNotDocuments(definition, 'get a new field');
    const added = parseNewFields(call.request, fields, nextFieldId(definition)).map(withMissing);
    const after = withFields(definition, [...fields, ...added]);
    const isCopied = added.some(isGenerated);
    await (isCopied ? change.replace(table, after, rewriteTo(call, after, [])) : change.alter(table, after));
    return rebuiltReply(call, change, false, isCopied ? after.indexes.length : 0);
  });
}

interface Edit {
  readonly field: Field;
  readonly isConverted: boolean;
}

/** What the spec leaves out of its default, its presence and its strictness stays as it is. */
function editOf(call: Call, catalog: Catalog, table: Table, spec: string): Edit {
  const given = parseFieldSpec(spec, 0);
  const before = table.schema.field(given.name);
  checkNotBuiltIn(table.definition, before, 'edited');
  const keepsPresence = !/:(nullable|not_null)$/.test(spec) && before.presence !== 'plain';
  const field = {
    ...(before.isStrict ? madeStrict(given) : given),
    id: before.id,
    fill: given.fill ?? before.fill,
    presence: keepsPresence ? before.presence : given.presence,
  };
  if (field.fill !== undefined) checkFill(spec, field, field.fill);
  const isKey = table.definition.primaryKey?.includes(field.id) ?? false;
  if (isKey && table.definition.autoKey !== undefined && given.fill !== undefined) {
    throw new ShardwellError('invalid_schema', `Field [${field.name}] cannot get a default: the server fills it in`);
  }
  const relabels =
    call.request.flag('allow_rename') &&
    (field.labels?.length ?? -1) >= (before.labels?.length ?? Number.POSITIVE_INFINITY);
  const isWider = isWidening(before, field);
  const allowsAll =
    field.presence === before.presence ||
    (field.presence === 'nullable' && !isKey && !mayComeToClash(table.definition, before, field));
  // A label's text is in keys, in checks, and in what older rows read as.
  if (!isWider || !allowsAll) checkFieldUnused(catalog, table, field.id, 'be changed so');
  else checkWidenable(catalog, table, field, table.definition);
  const isRelabelled = relabels && !isWider;
  if (isRelabelled && (!allowsAll || before.missing !== undefined)) {
    throw new ShardwellError(
      'unsupported',
      `The labels of [${field.name}] cannot be renamed by this request`,
      'Run vacuum with "compact":true first, and change nothing else with them.',
    );
  }
  return { field, isConverted: !(allowsAll && (isWider || isRelabelled)) };
}

async function editField(call: Call): Promise<string> {
  const { request } = call;
  const reply = await alterObject(call, async (change, table) => {
    const edits = fieldSpecsOf(request).map((spec) => editOf(call, change.catalog, table, spec));
    const edited = new Map(edits.map(({ field }) => [field.id, field]));
    if (edited.size < edits.length) throw badParameter('fields', 'a list that names each field once');
    const fields = table.schema.fields.map((field) => edited.get(field.id) ?? field);
    const after = withFields(table.definition, fields);
    const ids = edits.filter(({ isConverted }) => isConverted).map(({ field }) => field.id);
    const [plan, rebuilt] = [rewriteTo(call, after, ids), ids.length > 0];
    if (request.flag('dry_run')) {
      if (rebuilt) await tryRewrite(table, await change.view(), plan);
      return { status: 'ok', dry_run: true, fields: edits.length, would_rebuild: rebuilt };
    }
    await (rebuilt ? change.replace(table, after, plan) : change.alter(table, after));
    const sizes = {
      slot_size: after.maxKeyBytes + valueSize(fields),
      indexes_rebuilt: after.indexes.length,
      indexes_skipped: 0,
    };
    return { status: 'edited', fields: edits.length, rebuilt, ...(rebuilt ? sizes : {}) };
  });
  return JSON.stringify(reply);
}

function checkNotBuiltIn({ documents }: TableDefinition, { name }: Field, action: string): void {
  if (documents === undefined || !DOCUMENT_MEMBERS.includes(name)) return;
  throw new ShardwellError('invalid_schema', `Field [${name}] cannot be ${action}: every document has it`);
}

function removeField(call: Call): Promise<string> {
  return alterObject(call, async (change, table) => {
    const { schema, definition } = table;
    const names = call.request.list('fields');
    if (names === undefined) throw missing('Missing fields');
    const removed = new Set(names.map((name) => schema.field(name.trim()).id));
    for (const id of removed) {
      checkNotBuiltIn(definition, schema.fieldById(id), 'removed');
      checkFieldUnused(change.catalog, table, id, 'be removed');
    }
    const kept = schema.fields.filter(({ id }) => !removed.has(id));
    if (kept.length === 0) throw new ShardwellError('invalid_schema', 'An object must keep at least one field');
    const after = withFields(definition, kept);
    await change.alter(table, after);
    return JSON.stringify({
      status: 'removed',
      fields: removed.size,
      indexes_dropped: definition.indexes.length - after.indexes.length,
    });
  });
}

function renameField(call: Call): Promise<string> {
  return alterObject(call, async (change, table) => {
    const [old, name] = [call.request.name('old'), call.request.name('new')];
    if (old === undefined || name === undefined) throw missing('Missing old or new');
    await change.alter(table, withFieldRenamed(table.schema, old, name));
    return JSON.stringify({ status: 'renamed', old, new: name });
  });
}

const CHANGE = { permission: 'rwx', scope: 'object', turn: 'alone', isStatement: true } as const;

export const FIELD_MODES: Mode[] = [
  { name: 'add-field', ...CHANGE, parameters: ['fields'], run: addField },
  { name: 'edit-field', ...CHANGE, parameters: ['fields', 'allow_rename', 'dry_run'], run: editField },
  { name: 'remove-field', ...CHANGE, parameters: ['fields'], run: removeField },
  { name: 'rename-field', ...CHANGE, parameters: ['old', 'new'], run: renameField },
];
