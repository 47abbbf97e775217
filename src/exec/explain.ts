/** What a worker would do for a query, without doing it. */

import type { Operand } from '../catalog/table.js';
import type { FindPlan } from '../plan/plan.js';
import { Inputs, type QueryContext } from './context.js';
import { indexToWalk } from './paths/index-walk.js';
import { locateKeys } from './paths/key-lookup.js';
import { Scan } from './scan.js';

export interface ExplainPlan extends Pick<FindPlan, 'filter' | 'order' | 'count'> {
  /** What the query reads beside its filter and its sort keys. */
  readonly operands: readonly Operand[];
}

export interface Explanation {
  readonly access: 'scan' | 'key_lookup' | 'index_lookup' | 'index_walk';
  readonly indexIds: readonly number[];
  /** An upper estimate of the records that pass the filter. */
  readonly expectedRows: number;
  readonly totalRows: number;
}

export async function explain(context: QueryContext, plan: ExplainPlan): Promise<Explanation> {
  const inputs = new Inputs(context.schema);
  for (const operand of [...plan.operands, ...plan.order.map((key) => key.operand)]) inputs.add(operand);
  const scan = await Scan.open(context, plan.filter, inputs, plan.order);
  const { keys, ranges, expectedRows, totalRows } = scan.path;
  if (keys !== undefined) {
    return {
      access: 'key_lookup',
      indexIds: [],
      expectedRows: (await locateKeys(context, keys)).ownedCount,
      totalRows,
    };
  }
  const walked = indexToWalk(scan, plan);
  if (walked !== undefined) return { access: 'index_walk', indexIds: [walked.index.id], expectedRows, totalRows };
  const indexIds = [...new Set(ranges?.map(({ indexId }) => indexId))];
  return { access: ranges === undefined ? 'scan' : 'index_lookup', indexIds, expectedRows, totalRows };
}
