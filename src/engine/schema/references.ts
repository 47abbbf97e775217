/** The changes to a definition that a constraint forbids. */

import { ShardwellError } from '../../base/errors.js';
import { isWidening } from '../../catalog/alterations.js';
import { fieldsOf, type IndexDefinition, isPath, KEY_OPERAND, type TableDefinition } from '../../catalog/table.js';
import type { Field } from '../../types/field.js';
import type { Catalog, Referrer } from '../tables/catalog.js';
import type { Table } from '../tables/table.js';

function inUse(subject: string, action: string, user: string): ShardwellError {
  return new ShardwellError('object_in_use', `${subject} cannot ${action}: ${user} depends on it`);
}

function describe({ table, reference }: Referrer): string {
  return `the foreign key [${reference.name}] of [${table.definition.name}]`;
}

/** `action` follows "cannot". References from the objects in `except` do not count. */
export function checkUnreferenced(
  catalog: Catalog,
  object: string,
  action: string,
  except: readonly string[] = [],
): void {
  const referrer = catalog.referrersOf(object).find(({ table }) => !except.includes(table.definition.name));
  if (referrer !== undefined) throw inUse(`Object [${object}]`, action, describe(referrer));
}

/** `action` follows "cannot". The table's own constraints are those of `definition`. */
export function checkFieldUnused(
  catalog: Catalog,
  table: Table,
  id: number,
  action: string,
  definition = table.definition,
): void {
  const user = definition.primaryKey?.includes(id) ? 'the primary key' : checkOn(definition, id);
  if (user !== undefined) throw inUse(`Field [${table.schema.fieldById(id).name}]`, action, user);
  checkFieldUnreferenced(catalog, table, id, action, definition);
}

function checkOn({ checks }: TableDefinition, id: number): string | undefined {
  const check = checks?.find(({ columns }) => columns.some(([, column]) => column === id));
  return check && `the check [${check.name}]`;
}

/** For a field on either side of a foreign key. */
export function checkFieldUnreferenced(
  catalog: Catalog,
  table: Table,
  id: number,
  action: string,
  definition: TableDefinition,
): void {
  const own = definition.references?.find(({ fields }) => fields.includes(id));
  const user = own === undefined ? referrersTo(catalog, table, id, definition).at(0) : { table, reference: own };
  if (user !== undefined) throw inUse(`Field [${table.schema.fieldById(id).name}]`, action, describe(user));
}

/** A value that cascades is copied as it is, so its child must hold it. */
export function checkWidenable(catalog: Catalog, table: Table, wider: Field, definition: TableDefinition): void {
  const narrow = referrersTo(catalog, table, wider.id, definition).find(({ table: child, reference }) => {
    const id = reference.fields[reference.parentFields.indexOf(wider.id)];
    const field = (child === table ? definition : child.definition).fields.find((other) => other.id === id);
    return reference.onUpdate === 'cascade' && field !== undefined && !isWidening(wider, field);
  });
  if (narrow !== undefined)
    throw inUse(`Field [${wider.name}]`, 'be widened before those that refer to it', describe(narrow));
}

function referrersTo(catalog: Catalog, table: Table, id: number, definition: TableDefinition): Referrer[] {
  const own = (definition.references ?? []).filter(({ parent }) => parent === definition.name);
  return [
    ...catalog.referrersOf(definition.name).filter((referrer) => referrer.table !== table),
    ...own.map((reference) => ({ table, reference })),
  ].filter(({ reference }) => reference.parentFields.includes(id));
}

/** Refuses to keep only these indexes if a reference would lose what makes its parent's values unique. */
export function checkIndexesSuffice(catalog: Catalog, table: Table, kept: readonly IndexDefinition[]): void {
  const { name, primaryKey = [], indexes } = table.definition;
  for (const referrer of catalog.referrersOf(name)) {
    const { parentFields } = referrer.reference;
    const areParents = (ids: readonly number[]): boolean =>
      ids.length === parentFields.length && ids.every((id) => parentFields.includes(id));
    const serves = ({ unique, operand }: IndexDefinition): boolean =>
      unique === true && !isPath(operand) && areParents(fieldsOf(operand));
    if (areParents(primaryKey) || areParents([KEY_OPERAND]) || kept.some(serves)) continue;
    const needed = indexes.find(serves);
    if (needed === undefined) continue;
    throw inUse(`The index on [${table.schema.fieldOf(needed.operand).name}]`, 'be removed', describe(referrer));
  }
}
