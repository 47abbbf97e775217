/** Adds UNIQUE, CHECK and REFERENCES to a definition. */

import type { Constraint } from 'libpg-query';
import type { Schema } from '../../catalog/schema.js';
import {
  KEY_OPERAND,
  type Operand,
  type Reference,
  type ReferenceAction,
  type TableDefinition,
} from '../../catalog/table.js';
import type { Field } from '../../types/field.js';
import { isBytes, isFloating, isNumeric, normalizerOf, TYPES } from '../../types/types.js';
import { makeCheck } from '../bind/checks.js';
import { tableNameOf } from '../bind/from.js';
import type { Binding } from '../bind/scope.js';
import { sqlTypeOf } from '../bind/types.js';
import { columnNamed, keyFieldsOf, schemaOf } from '../catalog.js';
import { invalidSchema, placed, unsupported } from '../text/errors.js';
import { is, nestingOf, type Token } from '../text/lexer.js';
import { allNamed } from '../text/names.js';
import type { Parsed } from '../text/postgres.js';
import { only } from '../text/tree.js';
import { uniqueKeysOf } from '../write/stored-rows.js';
import { namedIndexesOf, usualIndexName, withIndex } from './index-names.js';

/** `column` is set if the constraint stands in a column's declaration. */
export interface Declared {
  readonly constraint: Constraint;
  readonly column?: Field | undefined;
}

const MAX_CONSTRAINTS = 256;
const ACTIONS = new Map<string | undefined, ReferenceAction>([
  ['a', 'restrict'],
  ['r', 'restrict'],
  ['c', 'cascade'],
  ['n', 'set null'],
]);

export function constraintNamesOf(schema: Schema): string[] {
  const { checks = [], references = [] } = schema.definition;
  return [...checks, ...references, ...namedIndexesOf(schema)].map(({ name }) => name);
}

export function checkRoomForConstraint(schema: Schema): void {
  if (constraintNamesOf(schema).length < MAX_CONSTRAINTS) return;
  throw invalidSchema(`A table has at most ${MAX_CONSTRAINTS} constraints and indexes`);
}

/** The first of `base`, `base1`, `base2` and so on that is not taken. */
export function freeName(base: string, taken: readonly string[]): string {
  let name = base;
  for (let number = 1; taken.includes(name); number++) name = base + number;
  return name;
}

export function operandOf(fields: readonly Field[]): Operand {
  if (fields.some(({ id }) => id === KEY_OPERAND)) {
    throw unsupported("An index on an object's key", 'The key is unique, and is looked up without one.');
  }
  return fields.length === 1 ? fields[0].id : fields.map(({ id }) => id);
}

export function fieldsNamed(
  { parsed }: Binding,
  schema: Schema,
  { constraint, column }: Declared,
  list: 'keys' | 'fk_attrs' | 'pk_attrs',
): Field[] {
  const named = parsed.names(constraint[list], constraint.location).map((name) => columnNamed(schema, name).field);
  if (new Set(named.map(({ id }) => id)).size < named.length) throw invalidSchema('A constraint names a column twice');
  return column === undefined || list === 'pk_attrs' ? named : [column];
}

export async function withConstraint(
  binding: Binding,
  definition: TableDefinition,
  declared: Declared,
): Promise<TableDefinition> {
  const { parsed } = binding;
  try {
    const schema = schemaOf(definition);
    checkRoomForConstraint(schema);
    switch (declared.constraint.contype) {
      case 'CONSTR_UNIQUE':
        return withUnique(binding, schema, declared);
      case 'CONSTR_CHECK':
        return await withCheck(binding, schema, declared);
      case 'CONSTR_FOREIGN':
        return withReference(binding, schema, declared);
      default:
        throw unsupported(
          `The constraint ${declared.constraint.contype?.replace(/^CONSTR_(ATTR_)?/, '').replaceAll('_', ' ')}`,
        );
    }
  } catch (error) {
    throw placed(error, parsed.tokens[parsed.placeOf(declared.constraint.location)].start);
  }
}

function nameOf({ parsed }: Binding, schema: Schema, { conname, location }: Constraint, usual: string): string {
  const taken = constraintNamesOf(schema);
  if (conname === undefined) return freeName(usual, taken);
  const name = parsed.name(conname, location);
  if (allNamed(taken, name, String).length === 0) return name.text;
  throw invalidSchema(`[${schema.definition.name}] has a constraint or index [${name.text}] already`);
}

function withUnique(binding: Binding, schema: Schema, declared: Declared): TableDefinition {
  const constraint = only(declared.constraint, 'contype', 'conname', 'keys');
  const operand = operandOf(fieldsNamed(binding, schema, declared, 'keys'));
  return withIndex(schema, nameOf(binding, schema, constraint, usualIndexName(schema, operand, true)), operand, true);
}

function checkTrusted({ is_enforced }: Constraint): void {
  if (!is_enforced) throw unsupported('NOT ENFORCED');
}

async function withCheck(binding: Binding, schema: Schema, { constraint, column }: Declared): Promise<TableDefinition> {
  checkTrusted(only(constraint, 'contype', 'conname', 'raw_expr', 'is_enforced', 'initially_valid'));
  const { definition } = schema;
  const name = nameOf(
    binding,
    schema,
    constraint,
    [definition.name, ...(column === undefined ? [] : [column.name]), 'check'].join('_'),
  );
  const check = await makeCheck(binding.catalog, schema, name, bracketedAfter(binding.parsed, constraint.location));
  return { ...definition, checks: [...(definition.checks ?? []), check] };
}

function bracketedAfter(parsed: Parsed, location: number | undefined): Token[] {
  const tokens = parsed.tokens.slice(parsed.placeOf(location));
  const open = tokens.findIndex((token) => is(token, '('));
  let end = open + 1;
  for (let depth = 1; depth > 0; end++) depth += nestingOf(tokens[end]);
  return tokens.slice(open + 1, end - 1);
}

function withReference(binding: Binding, schema: Schema, declared: Declared): TableDefinition {
  const constraint = only(
    declared.constraint,
    'contype',
    'conname',
    'pktable',
    'fk_attrs',
    'pk_attrs',
    'fk_matchtype',
    'fk_upd_action',
    'fk_del_action',
    'is_enforced',
    'initially_valid',
  );
  checkTrusted(constraint);
  const [onUpdate, onDelete] = [ACTIONS.get(constraint.fk_upd_action), ACTIONS.get(constraint.fk_del_action)];
  if (constraint.fk_matchtype !== 's') throw unsupported('MATCH FULL');
  if (onUpdate === undefined || onDelete === undefined) throw unsupported('SET DEFAULT in a foreign key');
  const { definition } = schema;
  const parentName = tableNameOf(binding, constraint.pktable);
  const parent =
    allNamed([definition.name], parentName, String).length > 0 ? schema : binding.catalog.table(parentName);
  const [fields, named] = [
    fieldsNamed(binding, schema, declared, 'fk_attrs'),
    fieldsNamed(binding, parent, declared, 'pk_attrs'),
  ];
  const reference: Reference = {
    name: nameOf(binding, schema, constraint, [definition.name, ...fields.map(({ name }) => name), 'fkey'].join('_')),
    fields: fields.map(({ id }) => id),
    parent: parent.definition.name,
    parentFields: named.length === 0 ? keyFieldsOf(parent.definition) : named.map(({ id }) => id),
    onDelete,
    onUpdate,
  };
  checkReference(fields, parent, reference);
  return { ...withLookupIndex(schema, reference.fields[0]), references: [...(definition.references ?? []), reference] };
}

/** Each change to a parent looks for its children. */
function withLookupIndex(schema: Schema, id: number): TableDefinition {
  const { definition } = schema;
  const isServed =
    String(keyFieldsOf(definition)) === String(id) || definition.indexes.some(({ operand }) => operand === id);
  return isServed
    ? definition
    : {
        ...definition,
        indexes: [...definition.indexes, { id: definition.nextIndexId, operand: id }],
        nextIndexId: definition.nextIndexId + 1,
      };
}

export function checkReference(
  fields: readonly Field[],
  parent: Schema,
  { parentFields, onUpdate, onDelete }: Reference,
): void {
  const { name, ttlMs } = parent.definition;
  const isKey = uniqueKeysOf(parent).some(
    (key) => key.length === parentFields.length && key.every((id) => parentFields.includes(id)),
  );
  if (!isKey) {
    throw invalidSchema(`A foreign key must refer to the primary key of [${name}], or to columns that are UNIQUE`);
  }
  if (fields.length !== parentFields.length) {
    throw invalidSchema(`A foreign key must have as many columns as it refers to in [${name}]`);
  }
  if (ttlMs !== undefined) throw invalidSchema(`The rows of [${name}] expire, so nothing can refer to them`);
  for (const [place, field] of fields.entries()) {
    const other = parent.fieldOf(parentFields[place]);
    if (!(storesAlike(field, other) && (onUpdate !== 'cascade' || sqlTypeOf(field) === sqlTypeOf(other)))) {
      throw invalidSchema(
        `[${field.name}] is ${sqlTypeOf(field)}, and cannot refer to [${other.name}], which is ${sqlTypeOf(other)}`,
        sqlTypeOf(field) === sqlTypeOf(other) ? STORED_APART : 'Give both the same type.',
      );
    }
    if ([onUpdate, onDelete].includes('set null') && field.presence !== 'nullable') {
      throw invalidSchema(`SET NULL needs [${field.name}] to be nullable`);
    }
  }
}

const STORED_APART = 'They are stored differently. Declare both anew with ALTER COLUMN TYPE.';

/** References compare stored cells, in their normal forms. */
function storesAlike(field: Field, other: Field): boolean {
  const { family } = TYPES[field.type];
  if (family !== TYPES[other.type].family || isBytes(field) !== isBytes(other)) return false;
  if (family === 'text') return true;
  if ((normalizerOf(field) === undefined) !== (normalizerOf(other) === undefined)) return false;
  const isScaled = isNumeric(field) && !isFloating(field) && !isFloating(other);
  return isScaled ? field.scale === other.scale : sqlTypeOf(field) === sqlTypeOf(other);
}
