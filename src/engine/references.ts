/** Which objects refer to which, and the changes to a definition that a constraint forbids. */

import { ShardwellError } from '../values/errors.js';
import { fieldsOf, type IndexDefinition, isPath, KEY_OPERAND, type Reference } from '../values/table.js';
import type { Table } from './table.js';
import type { Tenant } from './tenant.js';

export interface Referrer {
  readonly table: Table;
  readonly reference: Reference;
}

const NONE: readonly Referrer[] = [];
const cached = new WeakMap<Tenant, { readonly version: number; readonly byParent: Map<string, Referrer[]> }>();

/** The object itself is among them if it refers to itself. */
export function referrersOf(tenant: Tenant, object: string): readonly Referrer[] {
  let known = cached.get(tenant);
  if (known?.version !== tenant.catalogVersion) {
    known = { version: tenant.catalogVersion, byParent: referrersByParent(tenant) };
    cached.set(tenant, known);
  }
  return known.byParent.get(object) ?? NONE;
}

function referrersByParent(tenant: Tenant): Map<string, Referrer[]> {
  const byParent = new Map<string, Referrer[]>();
  for (const table of tenant.tables) {
    for (const reference of table.definition.references ?? []) {
      byParent.set(reference.parent, [...(byParent.get(reference.parent) ?? []), { table, reference }]);
    }
  }
  return byParent;
}

function inUse(subject: string, action: string, user: string): ShardwellError {
  return new ShardwellError('object_in_use', `${subject} cannot ${action}: ${user} depends on it`);
}

function describe({ table, reference }: Referrer): string {
  return `the foreign key [${reference.name}] of [${table.definition.name}]`;
}

/** `action` follows "cannot". References from the objects in `except` do not count. */
export function checkUnreferenced(
  tenant: Tenant,
  object: string,
  action: string,
  except: readonly string[] = [],
): void {
  const referrer = referrersOf(tenant, object).find(({ table }) => !except.includes(table.definition.name));
  if (referrer !== undefined) throw inUse(`Object [${object}]`, action, describe(referrer));
}

export function checkFieldRemovable(tenant: Tenant, table: Table, id: number): void {
  const user = userOfField(tenant, table, id);
  if (user !== undefined) throw inUse(`Field [${table.schema.fieldById(id).name}]`, 'be removed', user);
}

function userOfField(tenant: Tenant, table: Table, id: number): string | undefined {
  const { name, primaryKey, checks, references } = table.definition;
  if (primaryKey?.includes(id)) return 'the primary key';
  const check = checks?.find(({ columns }) => columns.some(([, column]) => column === id));
  if (check !== undefined) return `the check [${check.name}]`;
  const own = references?.find(({ fields }) => fields.includes(id));
  if (own !== undefined) return describe({ table, reference: own });
  const referrer = referrersOf(tenant, name).find(({ reference }) => reference.parentFields.includes(id));
  return referrer && describe(referrer);
}

/** Refuses to keep only these indexes if a reference would lose what makes its parent's values unique. */
export function checkIndexesSuffice(tenant: Tenant, table: Table, kept: readonly IndexDefinition[]): void {
  const { name, primaryKey = [], indexes } = table.definition;
  for (const referrer of referrersOf(tenant, name)) {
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

/** Whether a write to it must be tested by SQL. */
export function isConstrained(tenant: Tenant, { definition }: Table): boolean {
  return (
    Boolean(definition.checks?.length || definition.references?.length) ||
    referrersOf(tenant, definition.name).length > 0
  );
}
