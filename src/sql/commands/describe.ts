/** The statements that show a table's definition. */

import { DOCUMENT_MEMBERS, quotedName } from '../../base/names.js';
import type { Schema } from '../../catalog/schema.js';
import { isPath, KEY_OPERAND, type Reference } from '../../catalog/table.js';
import { parseCell } from '../../types/cells.js';
import type { Field } from '../../types/field.js';
import { quoted, sqlTypeOf } from '../bind/types.js';
import { type Catalog, columnsOf, keyFieldsOf } from '../catalog.js';
import { listing, type Result } from '../result.js';
import { cellReaderOf } from '../run/shard-groups.js';
import { checkText } from '../schema/check-text.js';
import { templateOf } from '../schema/documents.js';
import { columnNamesOf, namedIndexesOf } from '../schema/index-names.js';
import { typeOfField } from '../values/fields.js';
import { textPrinterOf } from '../values/print.js';
import { BOOLEAN, TEXT } from '../values/types.js';

function namesOf(schema: Schema, ids: readonly number[]): string[] {
  const columns = columnsOf(schema);
  return ids.flatMap((id) => columns.find(({ field }) => field.id === id)?.name ?? []);
}

export function keyNamesOf(schema: Schema): string[] {
  return namesOf(schema, keyFieldsOf(schema.definition));
}

function listOf(names: readonly string[]): string {
  return `(${names.map(quotedName).join(', ')})`;
}

function defaultOf({ definition }: Schema, field: Field): string | null {
  const isKey = String(keyFieldsOf(definition)) === String(field.id);
  const fill = field.fill ?? (isKey ? definition.autoKey : undefined);
  switch (fill?.kind) {
    case undefined:
      return null;
    case 'literal':
      return quoted(field.type === 'timestamp' && fill.text !== '' ? isoTextOf(field, fill.text) : fill.text);
    case 'sequence':
      return `nextval(${quoted(fill.name)})`;
    case 'uuid':
      return 'gen_random_uuid()';
    case 'random':
      return `random(${fill.bytes})`;
    case 'auto_create':
      return fill.afterMs === undefined ? 'now()' : `now() + interval '${fill.afterMs / 1000} seconds'`;
    case 'auto_update':
      return 'now() on each update';
  }
}

/** A literal in SQL is never read as milliseconds. */
function isoTextOf(field: Field, text: string): string {
  return textPrinterOf(typeOfField(field))(cellReaderOf(field)(parseCell(field, text)));
}

function referenceText(catalog: Catalog, reference: Reference): string {
  const { parent, parentFields, onDelete, onUpdate } = reference;
  const actions = Object.entries({ DELETE: onDelete, UPDATE: onUpdate }).filter(([, action]) => action !== 'restrict');
  const target = `REFERENCES ${quotedName(parent)} ${listOf(namesOf(catalog.parentOf(reference), parentFields))}`;
  return [target, ...actions.map(([event, action]) => `ON ${event} ${action.toUpperCase()}`)].join(' ');
}

function constraintsOf(catalog: Catalog, schema: Schema, { id }: Field): string[] {
  const { indexes, checks = [], references = [] } = schema.definition;
  const index = indexes.find(({ operand }) => operand === id);
  return [
    ...(keyFieldsOf(schema.definition).includes(id) ? ['PRIMARY KEY'] : []),
    ...(index === undefined ? [] : [index.unique ? 'UNIQUE' : 'INDEXED']),
    ...checks
      .filter(({ columns }) => columns.some(([, column]) => column === id))
      .map((check) => checkText(schema, check)),
    ...references.filter(({ fields }) => fields.includes(id)).map((reference) => referenceText(catalog, reference)),
  ];
}

export function describeTable(catalog: Catalog, schema: Schema): Result {
  const rows = columnsOf(schema)
    .filter(({ isRest }) => !isRest)
    .map(({ name, field }) => [
      name,
      sqlTypeOf(field),
      field.presence === 'nullable',
      defaultOf(schema, field),
      constraintsOf(catalog, schema, field).join(', ') || null,
    ]);
  return listing({ column: TEXT, type: TEXT, nullable: BOOLEAN, default: TEXT, constraints: TEXT }, rows);
}

export function showIndexes(schema: Schema): Result {
  const rows = namedIndexesOf(schema).map(({ name, index, isUnique }) => [
    name,
    columnNamesOf(schema, index.operand).join(', '),
    isUnique,
  ]);
  return listing({ index: TEXT, columns: TEXT, unique: BOOLEAN }, rows);
}

/** A row for each statement. References come last, so that tables which refer to each other can be made in turn. */
export function showCreate(catalog: Catalog, schema: Schema): Result {
  const { name, documents, references = [] } = schema.definition;
  const table = quotedName(name);
  const indexes = namedIndexesOf(schema).map(({ name: index, index: { operand }, isUnique }) => {
    const columns = columnNamesOf(schema, operand);
    const list = isPath(operand) ? `((${columns[0].split('.').map(quotedName).join('.')}))` : listOf(columns);
    return `CREATE ${isUnique ? 'UNIQUE ' : ''}INDEX ${quotedName(index)} ON ${table} ${list}`;
  });
  const keys = references.map(
    (reference) =>
      `ALTER TABLE ${table} ADD CONSTRAINT ${quotedName(reference.name)} ` +
      `FOREIGN KEY ${listOf(namesOf(schema, reference.fields))} ${referenceText(catalog, reference)}`,
  );
  const checks = hasOwnKey(schema) ? checksOf(schema).map((check) => `ALTER TABLE ${table} ADD ${check}`) : [];
  const statements = [
    `CREATE TABLE ${table}${documents === undefined ? columnsText(schema) : documentsText(schema)}`,
    ...indexes,
    ...checks,
    ...keys,
  ];
  return listing(
    { sql: TEXT },
    statements.map((statement) => [statement]),
  );
}

/** Only create-object makes such a table, so all that SQL adds to it stands in statements of its own. */
function hasOwnKey({ definition }: Schema): boolean {
  return definition.documents === undefined && keyFieldsOf(definition)[0] === KEY_OPERAND;
}

function checksOf(schema: Schema): string[] {
  return (schema.definition.checks ?? []).map(
    (check) => `CONSTRAINT ${quotedName(check.name)} ${checkText(schema, check)}`,
  );
}

function columnsText(schema: Schema): string {
  const columns = columnsOf(schema).map(({ name, field }) => {
    const fill = defaultOf(schema, field);
    const isRequired = field.presence === 'not_null' && field.id !== KEY_OPERAND;
    const rules = `${isRequired ? ' NOT NULL' : ''}${fill === null ? '' : ` DEFAULT ${fill}`}`;
    const bounded = field.id === KEY_OPERAND ? { ...field, length: schema.definition.maxKeyBytes } : field;
    return `${quotedName(name)} ${sqlTypeOf(bounded)}${rules}`;
  });
  const key = keyNamesOf(schema);
  const checks = hasOwnKey(schema) ? [] : checksOf(schema);
  return ` (${[...columns, ...(key.length === 0 ? [] : [`PRIMARY KEY ${listOf(key)}`]), ...checks].join(', ')})`;
}

function documentsText(schema: Schema): string {
  const template = templateOf(schema.definition);
  if (template !== undefined) return ` FROM TEMPLATE ${template}`;
  const declared = schema.namedFields.filter(({ name }) => !DOCUMENT_MEMBERS.includes(name));
  return declared.length === 0
    ? ''
    : ` ${JSON.stringify(Object.fromEntries(declared.map((field) => [field.name, sqlTypeOf(field)])))}`;
}
