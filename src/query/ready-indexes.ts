import { sameOperand } from '../values/table.js';
import type { QueryContext } from './context.js';
import { waysToReach } from './index-ranges.js';
import type { Filter, SortKey } from './plan.js';

/** Call before planning. If the query could use an index, this waits for those that a bulk load has left behind. */
export async function readyIndexes(
  { table, schema, pace }: QueryContext,
  filter: Filter,
  order: readonly SortKey[] = [],
): Promise<void> {
  const { backlog } = table;
  if (backlog.isKeptEmpty) return;
  const couldWalk =
    order.length > 0 && schema.definition.indexes.some(({ operand }) => sameOperand(operand, order[0].operand));
  if (!couldWalk && waysToReach(filter, schema, (ways) => ways.at(0)).length === 0) return;
  const isTooLate = (): boolean => table.store.host.clock.elapsed() > (pace.deadlineMs ?? Number.POSITIVE_INFINITY);
  await backlog.want(isTooLate);
  // This rejects.
  if (isTooLate()) await pace.pause();
}
