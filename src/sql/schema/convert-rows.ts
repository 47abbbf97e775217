/** Converts a table's rows for ALTER TABLE. */

import type { Schema } from '../../catalog/schema.js';
import type { Check } from '../../catalog/table.js';
import { type Converted, convertRecords, type Unconverted } from '../../engine/schema/conversion.js';
import type { Job } from '../../engine/threads/job.js';
import { Budget } from '../../exec/budget.js';
import type { Cell, Field } from '../../types/field.js';
import { bindOnRow } from '../bind/checks.js';
import { cellOf } from '../bind/writes.js';
import { Catalog, schemaOf } from '../catalog.js';
import type { ColumnId, Expression } from '../plan/plan.js';
import type { Conversion } from '../rpc.js';
import { compile } from '../run/compile.js';
import { prepare } from '../run/operators.js';
import { Run } from '../run/run.js';
import { cellReaderOf } from '../run/shard-groups.js';
import { unsupported } from '../text/errors.js';
import type { Value } from '../values/types.js';
import { asCell, positionOf } from '../write/stored-rows.js';

export interface RowsToConvert extends Unconverted {
  readonly database: string;
  readonly conversions: readonly Conversion[];
}

export async function bindConversion(
  catalog: Catalog,
  source: Schema,
  field: Field,
  conversion: Conversion,
): Promise<{ expression: Expression; layout: readonly ColumnId[] }> {
  const { expression, layout } = await bindOnRow(catalog, source, conversion);
  return { expression: cellOf(field, expression), layout };
}

export const convertRows: Job<RowsToConvert, Converted> = {
  name: 'convertRows',
  async run(piece, pace, host) {
    const [source, target] = [schemaOf(piece.source), schemaOf(piece.target)];
    const view = { database: piece.database, exists: true, visible: undefined, large: [] };
    const catalog = new Catalog({ version: '', tables: [] }, view);
    const rpc = (): Promise<never> => Promise.reject(unsupported('A subquery or a lock in USING'));
    const budget = new Budget(Number.POSITIVE_INFINITY);
    const run = new Run({
      rpc,
      catalog,
      pace,
      budget,
      host,
      workers: 1,
      spillFolder: '',
      isSerializable: false,
      parameters: [],
      prepare,
    });
    const converters = new Map<number, (cells: readonly Cell[]) => Cell>();
    for (const conversion of piece.conversions) {
      const bound = await bindConversion(catalog, source, target.fieldById(conversion.id), conversion);
      const evaluate = onCells(run, source, conversion, bound);
      converters.set(conversion.id, (cells) => asCell(evaluate(cells)));
    }
    return convertRecords(piece, converters, pace, host);
  },
};

function onCells(
  run: Run,
  schema: Schema,
  { columns }: Pick<Check, 'columns'>,
  { expression, layout }: { expression: Expression; layout: readonly ColumnId[] },
): (cells: readonly Cell[]) => Value {
  const fields = columns.map(([, id]) => schema.fieldById(id));
  const [readers, positions] = [fields.map(cellReaderOf), fields.map((field) => positionOf(schema, field))];
  const evaluate = compile(run, expression, layout);
  return (cells) => evaluate(readers.map((read, place) => read(cells[positions[place]])));
}
