/** The table that import makes for a file. */

import { ShardwellError } from '../../base/errors.js';
import { checkFieldName, DOCUMENT_MEMBERS, quotedName } from '../../base/names.js';
import { documentTable } from '../../catalog/documents.js';
import { parseFieldSpec } from '../../catalog/field-spec.js';
import { checkKeyField } from '../../catalog/primary-key.js';
import { MAX_FIELDS, MAX_KEY_BYTES } from '../../catalog/table.js';
import { type Findings, inferType } from './inference/inference.js';
import { columnName, distinctNames } from './rows/column-names.js';
import { shown } from './rows/row.js';
import type { Table } from './table.js';

export interface NewTable {
  readonly table: Table;
  /** What follows the name in CREATE TABLE. */
  readonly definition: string;
  /** The name of each of the file's columns in the table. */
  readonly columns: ReadonlyMap<string, string>;
}

export function documentsNamed(name: string): NewTable {
  const fields = documentTable([]).fields.filter((field) => DOCUMENT_MEMBERS.includes(field.name));
  return {
    table: { ...emptyTable(name), fields, primaryKey: ['_id'], makesKeys: true, holdsDocuments: true },
    definition: '',
    columns: new Map(),
  };
}

/** `sources` and `key` are names in the file. */
export function tableFor(
  name: string,
  findings: Findings,
  sources: readonly string[],
  key: readonly string[],
): NewTable {
  const columns = namesFor(findings, sources);
  const parts = [...columns].map(([source, column], id) => {
    const { sql, spec } = inferType(findings, source);
    const field = parseFieldSpec(`${column}:${spec}:${key.includes(source) ? 'not_null' : 'nullable'}`, id);
    if (key.includes(source)) checkKeyField(field);
    return { field, sql: `${quotedName(column)} ${sql}` };
  });
  const primaryKey = key.flatMap((source) => columns.get(source) ?? []);
  const lines = parts.map(({ sql }) => sql);
  if (key.length > 0) lines.push(`PRIMARY KEY (${primaryKey.map(quotedName).join(', ')})`);
  return {
    table: { ...emptyTable(name), fields: parts.map(({ field }) => field), primaryKey, makesKeys: key.length === 0 },
    definition: ` (\n  ${lines.join(',\n  ')}\n)`,
    columns,
  };
}

export function createStatement(name: string, { definition }: NewTable): string {
  return `CREATE TABLE ${quotedName(name)}${definition};`;
}

function emptyTable(name: string): Omit<Table, 'fields' | 'primaryKey' | 'makesKeys'> {
  return { name, keyColumn: undefined, maxKeyBytes: MAX_KEY_BYTES, holdsDocuments: false, refersToItself: false };
}

function namesFor({ rows, note }: Findings, sources: readonly string[]): Map<string, string> {
  if (sources.length === 0 || sources.length > MAX_FIELDS) {
    const problem = `${rows.name} has ${sources.length} columns, and a table has 1 to ${MAX_FIELDS}`;
    throw new ShardwellError('invalid_schema', problem, 'With --documents, a table takes any.');
  }
  const wanted = sources.map((source, at) => columnName(source) || `column_${at + 1}`);
  const names = distinctNames(wanted, (name) => name.toLowerCase());
  names.forEach(checkFieldName);
  const changes = sources.flatMap((source, at) => (source === names[at] ? [] : `${shown(source)} is ${names[at]}`));
  if (changes.length > 0) note(`In the table, ${changes.join(', ')}`);
  return new Map(sources.map((source, at) => [source, names[at]]));
}
