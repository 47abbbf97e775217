import { forgetPredecessors, retiredUnder, vacuum } from '../../../engine/history/vacuum.js';
import type { SchemaChange } from '../../../engine/schema/schema-change.js';
import { unhurried } from '../../../engine/schema/table-copy.js';
import { EVERYTHING } from '../../../plan/plan.js';
import { alterObject, truncateTables } from '../../../session/schema-changes.js';
import type { Call, Mode } from '../call.js';
import { parseSplits, valueSize } from '../parameters/definitions.js';
import { totalsOfTable } from './statistics.js';

/** For the request's object as the change has left it. */
export async function rebuiltReply(
  call: Call,
  change: SchemaChange,
  compact: boolean,
  indexesRebuilt: number,
): Promise<string> {
  const table = call.tableNamed(call.object, change.catalog);
  const { definition, fields } = table.schema;
  return JSON.stringify({
    status: 'rebuilt',
    live: await table.count(unhurried(await change.view()), EVERYTHING),
    splits: definition.splits,
    slot_size: definition.maxKeyBytes + valueSize(fields),
    compact,
    indexes_rebuilt: indexesRebuilt,
  });
}

async function truncate(call: Call): Promise<string> {
  await alterObject(call, (change, table) => truncateTables(change, [table], false));
  return JSON.stringify({ status: 'truncated', object: call.object });
}

async function vacuumObject(call: Call): Promise<string> {
  const { request, tenant, object } = call;
  const [compact, keepsHistory] = [request.flag('compact'), request.flag('keep_history')];
  const vacuuming = { name: object, keepsHistory, reachesOthers: call.access.allows(call, 'rwx', { dir: call.dir }) };
  if (retiredUnder(tenant, vacuuming).length === 0) void call.table;
  // 0 is how some clients say "as it is".
  const splits = request.integer('splits') === 0 ? undefined : parseSplits(request);
  if (splits === undefined && !compact) {
    return JSON.stringify({ status: 'vacuumed', cleaned: await vacuum(tenant, call.session, vacuuming) });
  }
  const { reply, isCopied } = await alterObject(call, async (change, table) => {
    const { definition } = table;
    const reshards = splits !== undefined && splits !== definition.splits;
    const purges = compact && definition.versions.length > 1;
    if (reshards || purges) await change.replace(table, { ...definition, splits: splits ?? definition.splits });
    if (reshards)
      return { reply: await rebuiltReply(call, change, compact, definition.indexes.length), isCopied: true };
    // A purge changes nothing that a client can see, and shard-db's clients expect this status for it.
    return {
      reply: JSON.stringify({ status: 'noop', reason: 'no change requested', purged: purges || undefined }),
      isCopied: purges,
    };
  });
  if (isCopied && !keepsHistory) await forgetPredecessors(tenant, vacuuming);
  return reply;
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
  { name: 'truncate', ...UPKEEP, isStatement: true, run: truncate },
  { name: 'vacuum', ...UPKEEP, parameters: ['compact', 'splits', 'keep_history'], run: vacuumObject },
  { name: 'orphaned', ...UPKEEP, permission: 'r', run: orphaned },
  { name: 'recount', ...UPKEEP, onlyReads: true, run: recount },
];
