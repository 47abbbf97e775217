import { type Filter, isEverything } from '../plan/plan.js';
import { Inputs, type QueryContext } from './context.js';
import { Scan } from './scan.js';
import { hasOwnWrites, mayMeetExpired } from './visible.js';

export async function countRows(context: QueryContext, filter: Filter): Promise<number> {
  const shards = context.table.allShards();
  const isAsStored =
    shards.every((shard) => shard.slots.lastCommit <= context.snapshot) &&
    !hasOwnWrites(context) &&
    !mayMeetExpired(context);
  if (isEverything(filter) && isAsStored) {
    context.reads?.addFilter(filter);
    return shards.reduce((total, shard) => total + shard.slots.liveCount, 0);
  }
  let total = 0;
  const scan = await Scan.open(context, filter, new Inputs(context.schema));
  await scan.run({
    hasEnough: false,
    take(_batch, _selection, count) {
      total += count;
    },
  });
  return total;
}
