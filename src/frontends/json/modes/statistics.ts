/** stats, stats-prom, shard-stats and vacuum-check. */

import { plainTable } from '../../../base/text/text-table.js';
import type { Table } from '../../../engine/tables/table.js';
import type { ShardReport } from '../../../engine/threads/messages.js';
import type { Call, Mode } from '../call.js';
import { objectsInScope } from '../objects-in-scope.js';
import { figuresOf, gatherStats } from '../replies/server-stats.js';

const MIN_ORPHANS_TO_VACUUM = 1000;
const MIN_ORPHANED_SHARE = 0.1;

interface TableTotals {
  readonly shards: readonly ShardReport[];
  readonly records: number;
  readonly orphaned: number;
  readonly bytes: number;
}

export async function totalsOfTable(call: Call, table: Table): Promise<TableTotals> {
  const { session, timeoutMs } = call;
  // A transaction's own table has nothing stored yet.
  const transaction = table.data.status === 'live' ? undefined : call.transaction;
  const reports = await table.read({ session, timeoutMs, transaction }, undefined, (link, read) =>
    link.call('reportShards', read),
  );
  const shards = reports.flat().sort((left, right) => left.shard - right.shard);
  const sum = (name: keyof ShardReport): number => shards.reduce((total, shard) => total + shard[name], 0);
  return { shards, records: sum('records'), orphaned: sum('orphaned'), bytes: sum('bytes') };
}

function wantsTable({ request }: Call): boolean {
  return request.name('format') === 'table';
}

async function stats(call: Call): Promise<string> {
  const gathered = await gatherStats(call.engine, call.services.activity);
  if (!wantsTable(call)) return JSON.stringify(gathered);
  const figures = plainTable(
    ['figure', 'value', 'meaning'],
    figuresOf(gathered).map(([name, help, value]) => [name, value, help]),
  );
  const slow = gathered.slow_query.recent.map(({ ts_ms, duration_ms, mode, dir, object }) => [
    new Date(ts_ms).toISOString(),
    duration_ms,
    mode,
    JSON.stringify(`${dir}/${object}`),
  ]);
  return slow.length === 0 ? figures : `${figures}\n\n${plainTable(['slow request at', 'ms', 'mode', 'object'], slow)}`;
}

async function statsProm(call: Call): Promise<string> {
  return (await call.services.metrics()).trimEnd();
}

function describeShards(splits: number, { shards, records, bytes }: TableTotals) {
  const list = shards.map((shard) => ({ ...shard, load: Number((shard.records / shard.slots).toFixed(3)) }));
  return {
    splits,
    shards_on_disk: shards.length,
    total_records: records,
    total_bytes: bytes,
    avg_rec_per_shard: Math.round(records / splits),
    // Shard files grow by appending, never by being rebuilt at a larger size.
    max_grows: 0,
    shard_list: list,
  };
}

async function shardStats(call: Call): Promise<string> {
  const objects = [];
  for (const { tenant, object, table } of objectsInScope(call)) {
    objects.push({
      dir: tenant.name,
      object,
      stats: describeShards(table.definition.splits, await totalsOfTable(call, table)),
    });
  }
  if (!wantsTable(call)) return JSON.stringify(call.object === '' ? objects : objects[0].stats);
  const tables = objects.map(({ dir, object, stats: { splits, total_records, total_bytes, shard_list } }) => {
    const rows = shard_list.map(({ shard, slots, records, orphaned, load, bytes }) => [
      shard,
      slots,
      records,
      orphaned,
      load,
      bytes,
    ]);
    const title = `${dir}/${object}: splits=${splits} records=${total_records} bytes=${total_bytes}`;
    return `${title}\n${plainTable(['shard', 'slots', 'records', 'orphaned', 'load', 'bytes'], rows)}`;
  });
  return tables.join('\n\n') || 'no objects';
}

async function vacuumCheck(call: Call): Promise<string> {
  const found = [];
  for (const { tenant, object, table } of objectsInScope(call)) {
    const { records, orphaned } = await totalsOfTable(call, table);
    const vacuum = orphaned >= MIN_ORPHANS_TO_VACUUM && orphaned >= MIN_ORPHANED_SHARE * (records + orphaned);
    if (orphaned > 0) found.push({ dir: tenant.name, object, count: records, orphaned, vacuum });
  }
  return JSON.stringify(found);
}

const SERVER = { permission: 'rwx', scope: 'server', onlyReads: true, turn: 'alone' } as const;

export const STATISTICS_MODES: Mode[] = [
  { name: 'stats', ...SERVER, parameters: ['format'], run: stats },
  { name: 'stats-prom', ...SERVER, parameters: [], run: statsProm },
  { name: 'shard-stats', ...SERVER, parameters: ['format'], run: shardStats },
  { name: 'vacuum-check', ...SERVER, parameters: [], run: vacuumCheck },
];
