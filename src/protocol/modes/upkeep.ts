import { checkUnreferenced } from '../../engine/references.js';
import { rebuild, vacuum } from '../../engine/upkeep.js';
import { EVERYTHING } from '../../query/plan.js';
import { ShardwellError } from '../../values/errors.js';
import type { Call, Mode } from '../call.js';
import { parseSplits, valueSize } from '../definitions.js';
import { totalsOfTable } from './statistics.js';

/** The records are counted first: a count that failed afterwards would report a change that was made as refused. */
export async function withRebuiltReply(
  call: Call,
  compact: boolean,
  indexesRebuilt: number,
  change: () => Promise<unknown>,
): Promise<string> {
  const live = await call.table.count(call, EVERYTHING);
  await change();
  const { definition, fields } = call.table.schema;
  return JSON.stringify({
    status: 'rebuilt',
    live,
    splits: definition.splits,
    slot_size: definition.maxKeyBytes + valueSize(fields),
    compact,
    indexes_rebuilt: indexesRebuilt,
  });
}

function truncate(call: Call): Promise<string> {
  return call.altering(async (table) => {
    checkUnreferenced(call.tenant, call.object, 'be truncated', [call.object]);
    await call.tenant.redefine(table, call.tenant.successorOf(table.definition));
    return JSON.stringify({ status: 'truncated', object: call.object });
  });
}

function vacuumObject(call: Call): Promise<string> {
  return call.altering(async (table) => {
    const { request, tenant } = call;
    const { definition } = table;
    const [compact, keepsHistory] = [request.flag('compact'), request.flag('keep_history')];
    // 0 is how some clients say "as it is".
    const splits = request.integer('splits') === 0 ? undefined : parseSplits(request);
    if (splits === undefined && !compact) {
      return JSON.stringify({ status: 'vacuumed', cleaned: await vacuum(tenant, table, keepsHistory) });
    }
    const reshards = splits !== undefined && splits !== definition.splits;
    const purges = compact && definition.versions.length > 1;
    if ((reshards || purges) && keepsHistory) {
      throw new ShardwellError('unsupported', 'A vacuum that copies the object cannot keep its history');
    }
    if (reshards)
      return withRebuiltReply(call, compact, definition.indexes.length, () => rebuild(tenant, table, splits));
    if (purges) await rebuild(tenant, table, definition.splits);
    // A purge changes nothing that a client can see, and shard-db's clients expect this status for it.
    return JSON.stringify({ status: 'noop', reason: 'no change requested', purged: purges || undefined });
  });
}

async function orphaned(call: Call): Promise<string> {
  return String((await totalsOfTable(call, call.table)).orphaned);
}

/** Counts are kept exactly, so there is never one to mend. */
async function recount(call: Call): Promise<string> {
  return JSON.stringify({ count: await call.table.count(call, EVERYTHING) });
}

const UPKEEP = { permission: 'rwx', scope: 'object', turn: 'alone', parameters: [] } as const;

export const UPKEEP_MODES: Mode[] = [
  { name: 'truncate', ...UPKEEP, run: truncate },
  { name: 'vacuum', ...UPKEEP, parameters: ['compact', 'splits', 'keep_history'], run: vacuumObject },
  { name: 'orphaned', ...UPKEEP, permission: 'r', run: orphaned },
  { name: 'recount', ...UPKEEP, onlyReads: true, run: recount },
];
