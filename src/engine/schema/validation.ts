/** Which constraints the stored rows have yet to be tested against after a change, and the test of uniqueness. */

import { ShardwellError } from '../../base/errors.js';
import { currentFieldsOf } from '../../catalog/alterations.js';
import {
  type Check,
  fieldsOf,
  type Operand,
  type Reference,
  sameOperand,
  type TableDefinition,
} from '../../catalog/table.js';
import { EVERYTHING } from '../../plan/plan.js';
import type { Field } from '../../types/field.js';
import { mayShowNull } from '../../types/types.js';
import { findViolators, WORK_PER_CLAIM_BYTE } from '../commit/two-phases.js';
import { judgeClaims, type Violation } from '../commit/unique.js';
import type { View } from '../runtime.js';
import type { Catalog } from '../tables/catalog.js';
import type { Table } from '../tables/table.js';
import { unhurried } from './table-copy.js';

/** Memory that one record takes while its uniqueness is judged, with room for uneven shares. */
const BYTES_PER_CLAIM = 1024;

/** Constraints of one table. */
export interface Constraints {
  readonly tableId: number;
  readonly checks: readonly Check[];
  /** The ids of the fields that are NOT NULL. */
  readonly required: readonly number[];
  readonly references: readonly Reference[];
  readonly uniques: readonly Operand[];
}

/**
 * Throws unless the rows at the view meet the constraints, other than the unique ones. With `changedAfter`, they are
 * known to have met them at that commit. It is SQL's work, which the engine cannot do.
 */
export type ConstraintTest = (
  catalog: Catalog,
  constraints: Constraints,
  view: View,
  changedAfter: number | undefined,
) => Promise<void>;

export function onlyReferences(tableId: number, references: readonly Reference[]): Constraints {
  return { tableId, checks: [], required: [], references, uniques: [] };
}

/** Those of `after` that rows which met `before` may break, once the fields `converted` have other values. */
export function newConstraints(
  before: TableDefinition,
  after: TableDefinition,
  converted: readonly number[],
): Constraints {
  const [old, fields] = [new Map(currentFieldsOf(before).map((field) => [field.id, field])), currentFieldsOf(after)];
  const relabelled = fields
    .filter(({ id, labels }) => String(labels) !== String(old.get(id)?.labels))
    .map(({ id }) => id);
  const touches = (ids: readonly number[]): boolean => ids.some((id) => converted.includes(id));
  const isNewCheck = ({ sql, columns }: Check): boolean =>
    columns.some(([, id]) => converted.includes(id) || relabelled.includes(id)) ||
    !before.checks?.some((check) => check.sql === sql && String(check.columns) === String(columns));
  const mayHoldNull = (field: Field): boolean =>
    mayShowNull(field) &&
    (old.has(field.id) ? old.get(field.id)?.presence !== 'not_null' : field.missing === undefined);
  const isNewReference = (reference: Reference): boolean =>
    touches(reference.fields) || !before.references?.some((other) => isSameReference(other, reference));
  const isNewUnique = (operand: Operand): boolean =>
    touches(fieldsOf(operand)) || !before.indexes.some((index) => index.unique && sameOperand(index.operand, operand));
  return {
    tableId: after.id,
    checks: after.checks?.filter(isNewCheck) ?? [],
    required: fields.filter((field) => field.presence === 'not_null' && mayHoldNull(field)).map(({ id }) => id),
    references: after.references?.filter(isNewReference) ?? [],
    uniques: after.indexes
      .filter(({ unique, operand }) => unique && isNewUnique(operand))
      .map(({ operand }) => operand),
  };
}

function isSameReference(one: Reference, other: Reference): boolean {
  return (
    JSON.stringify([one.fields, one.parent, one.parentFields]) ===
    JSON.stringify([other.fields, other.parent, other.parentFields])
  );
}

export function needsSql({ checks, required, references }: Constraints): boolean {
  return checks.length + required.length + references.length > 0;
}

/** Throws unless the records are unique in the operand. With `changedAfter`, they were at that commit. */
export async function checkUnique(
  table: Table,
  view: View,
  operand: Operand,
  changedAfter: number | undefined,
): Promise<void> {
  const { runtime, address, lastWrite } = table.data;
  if (changedAfter !== undefined && lastWrite <= changedAfter) return;
  const caller = unhurried(view);
  const shares = Math.ceil(
    ((await table.count(caller, EVERYTHING)) * BYTES_PER_CLAIM) / runtime.options.queryBufferBytes,
  );
  const judge = (claims: Uint8Array[]): Promise<Violation[]> => {
    if (changedAfter !== undefined) {
      return findViolators(runtime, table.schema, table.readingAt(view, 0), { uniques: [operand], claims }, false);
    }
    const work = WORK_PER_CLAIM_BYTE * claims.reduce((total, { length }) => total + length, 0);
    const names = [table.schema.fieldOf(operand).name];
    return runtime.runJob(judgeClaims, { names, claims, holders: [], oneByOne: false }, work, address.tenant);
  };
  for (let share = 0; share < shares; share++) {
    const plan = { operand, share, shares, changedAfter };
    const [violation] = await judge(await table.read(caller, plan, (link, read) => link.call('storedClaims', read)));
    if (violation !== undefined) throw new ShardwellError('unique_violation', violation.error);
  }
}
