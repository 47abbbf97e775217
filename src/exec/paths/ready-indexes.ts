import { IndexOrder } from '../../plan/index-order.js';
import { conjuncts, waysToReach } from '../../plan/index-ranges.js';
import type { Filter, SortKey } from '../../plan/plan.js';
import type { QueryContext } from '../context.js';

/** Call before planning. If the query could use an index, this waits for those that a bulk load has left behind. */
export async function readyIndexes(
  { table, schema, pace }: QueryContext,
  filter: Filter,
  order: readonly SortKey[] = [],
): Promise<void> {
  const { backlog } = table;
  if (backlog.isKeptEmpty) return;
  const couldWalk = IndexOrder.best(schema, conjuncts(filter), order) !== undefined;
  if (!couldWalk && waysToReach(filter, schema, (ways) => ways.at(0)).length === 0) return;
  const isTooLate = (): boolean => table.store.host.clock.elapsed() > (pace.deadlineMs ?? Number.POSITIVE_INFINITY);
  await backlog.want(isTooLate);
  // This rejects.
  if (isTooLate()) await pace.pause();
}
