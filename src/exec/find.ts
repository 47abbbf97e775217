/** A worker's share of the reads that return records: it finds, orders and prints them. */

import { asBuffer, readInt32, readUint16 } from '../base/bytes.js';
import { assert } from '../base/errors.js';
import type { FindPlan, LookupPlan, RankedRows } from '../plan/plan.js';
import { ROWS_PER_CHECK } from '../storage/pacer.js';
import { Inputs, type QueryContext } from './context.js';
import { PrintedRows } from './output/printed-rows.js';
import { RowPrinter } from './output/row-printer.js';
import { indexToWalk, walkIndex } from './paths/index-walk.js';
import { Scan } from './scan.js';
import { type Hit, TopRows } from './top-rows.js';
import { findRecord } from './visible.js';

export function findRows(context: QueryContext, plan: FindPlan): Promise<RankedRows> {
  return printHits(context, plan, new RowPrinter(context.schema, plan.format));
}

export async function printHits(
  context: QueryContext,
  plan: Omit<FindPlan, 'format'>,
  printer: Pick<RowPrinter, 'print'>,
): Promise<RankedRows> {
  const rows = new PrintedRows(context);
  for (const { shard, slot, rank } of (await findHits(context, plan)).hits) {
    const entry = shard.recordAt(slot, context.snapshot, plan.count > ROWS_PER_CHECK * 8 ? 'scan' : 'lookup');
    assert(entry !== undefined, 'a hit stays visible at its snapshot');
    printer.print(rows.out, shard.rowOf(entry));
    const tieBreak = plan.order.length === 0 ? '' : entry.key;
    if (rows.endRow(rank + tieBreak)) await context.pace.pause();
  }
  return rows.finish();
}

export interface Found {
  readonly hits: readonly Hit[];
  readonly rowsRead: number;
}

export async function findHits(context: QueryContext, plan: Omit<FindPlan, 'format'>): Promise<Found> {
  const inputs = new Inputs(context.schema);
  let top = new TopRows(context, plan, inputs);
  const scan = await Scan.open(context, plan.filter, inputs, plan.order);
  const index = indexToWalk(scan, plan);
  if (index === undefined || !(await walkIndex(scan, plan, index, top))) {
    if (index !== undefined) top = new TopRows(context, plan, inputs);
    await scan.run(top, plan.afterSlot);
  }
  return { hits: await top.finish(), rowsRead: scan.rowsRead };
}

const PACKED_KEY_HEADER_BYTES = 6;

/** Looks up the keys that this worker owns. A row's rank is its key's place in the request. */
export async function lookUpRows(context: QueryContext, plan: LookupPlan): Promise<RankedRows> {
  const { table } = context;
  const keys = asBuffer(plan.keys);
  const printer = new RowPrinter(context.schema, plan.format);
  const rows = new PrintedRows(context);
  for (let at = 0; at < keys.length; ) {
    const rank = String.fromCharCode(at >>> 24, (at >>> 16) & 255, (at >>> 8) & 255, at & 255);
    const hash = readInt32(keys, at);
    const start = at + PACKED_KEY_HEADER_BYTES;
    at = start + readUint16(keys, at + 4);
    if (!table.owns(table.shardNumberOf(hash))) continue;
    const entry = findRecord(context, hash, keys, start, at);
    if (entry === undefined) printer.printAbsent(rows.out, keys, start, at);
    else printer.print(rows.out, table.rowOf(entry));
    if (rows.endRow(rank)) await context.pace.pause();
  }
  return rows.finish();
}
