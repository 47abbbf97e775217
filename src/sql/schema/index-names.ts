/** One stored index serves all that SQL has declared on the same columns, so it may have several names. */

import type { Schema } from '../../catalog/schema.js';
import {
  fieldsOf,
  type IndexDefinition,
  isPath,
  MAX_INDEXES,
  type Operand,
  sameOperand,
  type TableDefinition,
} from '../../catalog/table.js';
import { invalidSchema } from '../text/errors.js';

export interface NamedIndex {
  readonly name: string;
  readonly index: IndexDefinition;
  readonly isUnique: boolean;
}

export function columnNamesOf(schema: Schema, operand: Operand): string[] {
  return isPath(operand) ? [schema.fieldOf(operand).name] : fieldsOf(operand).map((id) => schema.fieldOf(id).name);
}

export function usualIndexName(schema: Schema, operand: Operand, isUnique: boolean): string {
  return [schema.definition.name, ...columnNamesOf(schema, operand), isUnique ? 'key' : 'idx']
    .join('_')
    .replaceAll('.', '_');
}

/** An index that `add-index` has made, or made unique, goes by the usual name. */
export function namedIndexesOf(schema: Schema): NamedIndex[] {
  return schema.definition.indexes.flatMap((index) => {
    const { operand, unique = false, names = [], uniqueNames = [] } = index;
    const named = names.map((name) => ({ name, index, isUnique: unique && uniqueNames.includes(name) }));
    const lacksName = unique ? !named.some(({ isUnique }) => isUnique) : named.length === 0;
    return lacksName ? [{ name: usualIndexName(schema, operand, unique), index, isUnique: unique }, ...named] : named;
  });
}

/** Whether it is there for a foreign key alone. */
export function isImplied(schema: Schema, { operand, names, unique }: IndexDefinition): boolean {
  return names === undefined && !unique && servesReference(schema, operand);
}

function servesReference({ definition }: Schema, operand: Operand): boolean {
  return definition.references?.some(({ fields }) => fields[0] === operand) ?? false;
}

function underNames({ id, operand }: IndexDefinition, named: readonly Omit<NamedIndex, 'index'>[]): IndexDefinition {
  const uniqueNames = named.filter(({ isUnique }) => isUnique).map(({ name }) => name);
  return {
    id,
    operand,
    unique: uniqueNames.length > 0 || undefined,
    names: named.map(({ name }) => name),
    uniqueNames,
  };
}

export function withIndex(schema: Schema, name: string, operand: Operand, isUnique: boolean): TableDefinition {
  const { definition } = schema;
  const { indexes, nextIndexId } = definition;
  const known = indexes.find((index) => sameOperand(index.operand, operand));
  const others = namedIndexesOf(schema).filter(({ index }) => index === known && !isImplied(schema, index));
  const own = underNames(known ?? { id: nextIndexId, operand }, [...others, { name, isUnique }]);
  if (known !== undefined) return { ...definition, indexes: indexes.with(indexes.indexOf(known), own) };
  if (indexes.length === MAX_INDEXES) throw invalidSchema(`A table has at most ${MAX_INDEXES} indexes`);
  return { ...definition, indexes: [...indexes, own], nextIndexId: nextIndexId + 1 };
}

export function withoutIndex(schema: Schema, { name, index }: NamedIndex): TableDefinition {
  const left = namedIndexesOf(schema).filter((other) => other.index === index && other.name !== name);
  const { id, operand } = index;
  const implied =
    !index.unique && index.names !== undefined && servesReference(schema, operand) ? [{ id, operand }] : [];
  const indexes = schema.definition.indexes.flatMap((other) =>
    other !== index ? [other] : left.length === 0 ? implied : [underNames(index, left)],
  );
  return { ...schema.definition, indexes };
}
