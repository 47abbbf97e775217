/** Holds a table's stored rows to constraints that they have not been written under. It holds one batch at a time. */

import { excerpt, ShardwellError } from '../../base/errors.js';
import type { Schema } from '../../catalog/schema.js';
import { type Check, KEY_OPERAND, type Reference } from '../../catalog/table.js';
import type { Constraints } from '../../engine/schema/validation.js';
import type { ColumnsPlan } from '../../exec/columns.js';
import { EVERYTHING, type Filter } from '../../plan/plan.js';
import type { Cell } from '../../types/field.js';
import { bindCheck } from '../bind/checks.js';
import type { Catalog } from '../catalog.js';
import { compile } from '../run/compile.js';
import type { Run } from '../run/run.js';
import { cellReaderOf } from '../run/shard-groups.js';
import { readRows } from '../run/shard-reads.js';
import { checkReference } from '../schema/constraints.js';
import { asCell, cellsOf, identityOf, normalCellsOf, rowsWith } from './stored-rows.js';

/** With `changedAfter`, the rows are known to have met them at that commit. */
export async function validateStored(
  run: Run,
  schema: Schema,
  { checks, required, references }: Constraints,
  changedAfter: number | undefined,
): Promise<void> {
  const changed = changedAfter === undefined ? undefined : { after: changedAfter, asTheyWere: false };
  for (const id of required) await validateNotNull(run, schema, id, changed);
  for (const check of checks) await validateCheck(run, schema, check, changed);
  for (const reference of references) await validateReference(run, schema, reference, changed);
}

async function* batchesOf(
  run: Run,
  schema: Schema,
  operands: readonly number[],
  changed: ColumnsPlan['changed'],
  filter: Filter = EVERYTHING,
): AsyncIterable<Cell[][]> {
  const columns = operands.map((id) => ({ field: schema.fieldOf(id), isCell: true }));
  const request = {
    tableId: schema.definition.id,
    plan: { filter, operands, changed },
    purpose: 'constraint',
  } as const;
  for await (const rows of readRows(run, request, columns))
    yield rows.map((row) => row.slice(0, operands.length).map(asCell));
}

async function validateNotNull(run: Run, schema: Schema, id: number, changed: ColumnsPlan['changed']): Promise<void> {
  for await (const rows of batchesOf(run, schema, [id], changed, { kind: 'exists', operand: id, negated: true })) {
    if (!rows.some(([cell]) => cell === null)) continue;
    const [table, column] = [schema.definition.name, schema.fieldById(id).name];
    throw new ShardwellError('check_violation', `A stored row of [${table}] has NULL in [${column}]`);
  }
}

async function validateCheck(run: Run, schema: Schema, check: Check, changed: ColumnsPlan['changed']): Promise<void> {
  const { expression, layout } = await bindCheck(run.catalog, schema, check);
  const ids = check.columns.map(([, id]) => id);
  const [evaluate, readers] = [compile(run, expression, layout), ids.map((id) => cellReaderOf(schema.fieldOf(id)))];
  for await (const rows of batchesOf(run, schema, ids, changed)) {
    await run.forEach(rows, (cells) => {
      if (evaluate(cells.map((cell, place) => readers[place](cell))) !== false) return;
      throw new ShardwellError(
        'check_violation',
        `A stored row of [${schema.definition.name}] breaks CHECK (${excerpt(check.sql)})`,
      );
    });
  }
}

async function validateReference(
  run: Run,
  child: Schema,
  reference: Reference,
  changed: ColumnsPlan['changed'],
): Promise<void> {
  const { fields, parentFields } = reference;
  const parent = run.catalog.parentOf(reference);
  if (!parentFields.every((id) => id === KEY_OPERAND || parent.fields.some((field) => field.id === id))) {
    throw orphanIn(run.catalog, child, reference);
  }
  checkReference(
    fields.map((id) => child.fieldOf(id)),
    parent,
    reference,
  );
  for await (const tuples of batchesOf(run, child, fields, changed)) {
    if ((await withoutRows(run, parent, parentFields, tuples)).length > 0)
      throw orphanIn(run.catalog, child, reference);
  }
  if (changed === undefined) return;
  for await (const tuples of batchesOf(run, parent, parentFields, { ...changed, asTheyWere: true })) {
    const gone = await withoutRows(run, parent, parentFields, tuples);
    if ((await withoutRows(run, child, fields, gone)).length < gone.length)
      throw orphanIn(run.catalog, child, reference);
  }
}

/** Those of the tuples that have no NULL, and that no row has in these fields. */
async function withoutRows(
  run: Run,
  schema: Schema,
  ids: readonly number[],
  given: readonly Cell[][],
): Promise<Cell[][]> {
  const [tuples, holding] = [given.filter(identityOf).map((tuple) => normalCellsOf(schema, ids, tuple)), run.holding()];
  const rows = await rowsWith(run, schema, ids, tuples, 'constraint', holding);
  const found = new Set(rows.map((row) => identityOf(cellsOf(schema, row, ids))));
  holding.release();
  return tuples.filter((tuple) => !found.has(identityOf(tuple)));
}

function orphanIn(catalog: Catalog, { definition }: Schema, { parent }: Reference): ShardwellError {
  const [own, other] = [definition.name, parent].map((name) => (catalog.mayName(name) ? `[${name}]` : 'another table'));
  return new ShardwellError('foreign_key_violation', `A stored row of ${own} refers to no row of ${other}`);
}
