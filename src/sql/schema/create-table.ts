/** CREATE TABLE with columns. */

import type { CreateStmt } from 'libpg-query';
import { ShardwellError } from '../../base/errors.js';
import { checkName } from '../../base/names.js';
import { checkKeyField, isInteger } from '../../catalog/primary-key.js';
import { firstVersion, MAX_FIELDS, MAX_KEY_BYTES, MIN_SPLITS, type TableDefinition } from '../../catalog/table.js';
import type { Field } from '../../types/field.js';
import { tableNameOf } from '../bind/from.js';
import type { Binding } from '../bind/scope.js';
import { schemaOf } from '../catalog.js';
import { done, type Result } from '../result.js';
import type { Run } from '../run/run.js';
import { invalidSchema } from '../text/errors.js';
import type { Name } from '../text/names.js';
import { only } from '../text/tree.js';
import { constraintOf, counterOf, type Definer, declareColumn } from './columns.js';
import { type Declared, fieldsNamed, withConstraint } from './constraints.js';

export const HIDDEN_KEY = { hidesKey: true, autoKey: { kind: 'sequence', name: 'rows' } } as const;

export function emptyTable(name: string, fields: readonly Field[]): TableDefinition {
  checkName('object', name);
  checkColumns(fields);
  return {
    id: 0,
    name,
    splits: MIN_SPLITS,
    maxKeyBytes: MAX_KEY_BYTES,
    ...firstVersion(fields),
    indexes: [],
    nextIndexId: 1,
  };
}

/** Names that differ only in case could not be told apart without quotes. */
export function checkColumns(fields: readonly Field[]): void {
  if (fields.length > MAX_FIELDS) throw invalidSchema(`A table has at most ${MAX_FIELDS} columns`);
  const names = fields.map(({ name }) => name.toLowerCase());
  const twin = fields.find((_, place) => names.indexOf(names[place]) < place);
  if (twin !== undefined) throw invalidSchema(`Column [${twin.name}] exists already`);
}

export function tableExists(name: string): ShardwellError {
  return new ShardwellError('object_exists', `Table [${name}] exists already`);
}

export async function create(
  run: Run,
  name: Name,
  mayExist: boolean,
  define: () => TableDefinition | Promise<TableDefinition>,
): Promise<Result> {
  const known = run.catalog.find(name)?.definition.name;
  if (known === undefined && (await run.rpc('create', await define()))) return done(`Table ${name.text} created`);
  if (mayExist) return done(`Table ${known ?? name.text} exists already`);
  throw tableExists(known ?? name.text);
}

export function createTable(definer: Definer, statement: CreateStmt): Promise<Result> {
  const {
    relation,
    tableElts = [],
    if_not_exists = false,
  } = only(statement, 'relation', 'tableElts', 'oncommit', 'if_not_exists');
  const { run, binding } = definer;
  const name = tableNameOf(binding, relation);
  return create(run, name, if_not_exists, async () => {
    const [fields, declared]: [Field[], Declared[]] = [[], []];
    for (const node of tableElts) {
      if ('ColumnDef' in node) {
        const { field, constraints } = await declareColumn(definer, node.ColumnDef, fields.length);
        checkColumns([...fields, field]);
        fields.push(field);
        declared.push(...constraints.map((constraint) => ({ constraint, column: field })));
      } else declared.push({ constraint: constraintOf(node) });
    }
    if (fields.length === 0) {
      throw invalidSchema('A table needs a column', `For documents, write CREATE TABLE ${name.text}`);
    }
    const keys = declared.filter(({ constraint }) => constraint.contype === 'CONSTR_PRIMARY');
    let definition = withKey(binding, emptyTable(name.text, fields), keys);
    // A reference to the table itself may need a UNIQUE that is declared after it.
    const lateness = ({ constraint }: Declared): number => Number(constraint.contype === 'CONSTR_FOREIGN');
    const others = declared
      .filter((one) => !keys.includes(one))
      .sort((left, right) => lateness(left) - lateness(right));
    for (const other of others) definition = await withConstraint(binding, definition, other);
    return definition;
  });
}

export function withKey(binding: Binding, definition: TableDefinition, keys: readonly Declared[]): TableDefinition {
  if (keys.length === 0) return { ...definition, ...HIDDEN_KEY };
  if (keys.length > 1) {
    throw invalidSchema('A table has only one primary key', 'For a key of several columns, write PRIMARY KEY (a, b).');
  }
  only(keys[0].constraint, 'contype', 'conname', 'keys');
  const keyFields = fieldsNamed(binding, schemaOf(definition), keys[0], 'keys');
  keyFields.forEach(checkKeyField);
  const [{ fill, ...first }, primaryKey] = [keyFields[0], keyFields.map(({ id }) => id)];
  const counts = keyFields.length === 1 && isInteger(first) && (fill === undefined || fill.kind === 'sequence');
  const fields = definition.fields.map(
    (field): Field => (primaryKey.includes(field.id) ? { ...field, presence: 'not_null' } : field),
  );
  return {
    ...definition,
    fields,
    primaryKey,
    hidesKey: undefined,
    autoKey: counts ? (fill ?? counterOf(first)) : undefined,
  };
}
