/** A worker's share of the reads that return records: it finds, orders and prints them. */
import { ROWS_PER_CHECK } from '../storage/pacer.js';
import { asBuffer, ByteWriter, readInt32, readUint16 } from '../values/bytes.js';
import { assert } from '../values/errors.js';
import { Inputs, type QueryContext } from './context.js';
import { indexToWalk, walkIndex } from './index-walk.js';
import type { FindPlan, LookupPlan, RankedRows } from './plan.js';
import { RowPrinter } from './row-printer.js';
import { Scan } from './scan.js';
import { type Hit, TopRows } from './top-rows.js';

const BYTES_PER_CHECK = 256 * 1024;

class PrintedRows {
  readonly out = new ByteWriter(4096);
  readonly #ranks: string[] = [];
  readonly #ends: number[] = [];
  #checkedLength = 0;
  #uncheckedRows = 0;

  constructor(private readonly context: QueryContext) {}

  /** Counts what was printed since the last call as a row, unless it was nothing. Returns whether to pause. */
  endRow(rank: string): boolean {
    const { length } = this.out;
    const printed = length - (this.#ends.at(-1) ?? 0);
    if (printed > 0) {
      this.context.budget.spend(printed);
      this.#ranks.push(rank);
      this.#ends.push(length);
    }
    if (++this.#uncheckedRows < ROWS_PER_CHECK && length - this.#checkedLength < BYTES_PER_CHECK) return false;
    this.#uncheckedRows = 0;
    this.#checkedLength = length;
    return this.context.pace.due();
  }

  finish(): RankedRows {
    return { ranks: this.#ranks, ends: this.#ends, text: this.out.take() };
  }
}

export async function findRows(context: QueryContext, plan: FindPlan): Promise<RankedRows> {
  const printer = new RowPrinter(context.table.schema, plan.format);
  const rows = new PrintedRows(context);
  for (const { shard, slot, rank } of await findHits(context, plan)) {
    const entry = shard.recordAt(slot, context.snapshot, plan.count > ROWS_PER_CHECK * 8 ? 'scan' : 'lookup');
    assert(entry !== undefined, 'a hit stays visible at its snapshot');
    printer.print(rows.out, shard.rowOf(entry));
    const tieBreak = plan.order.length === 0 ? '' : entry.bytes.toString('latin1', entry.keyStart, entry.keyEnd);
    if (rows.endRow(rank + tieBreak)) await context.pace.pause();
  }
  return rows.finish();
}

async function findHits(context: QueryContext, plan: FindPlan): Promise<Hit[]> {
  const inputs = new Inputs(context.table.schema);
  let top = new TopRows(context, plan, inputs);
  const scan = new Scan(context, plan.filter, inputs);
  const index = indexToWalk(scan, plan);
  if (index !== undefined) {
    if (await walkIndex(scan, plan, index, top)) return top.finish();
    top = new TopRows(context, plan, inputs);
  }
  await scan.run(top);
  return top.finish();
}

const PACKED_KEY_HEADER_BYTES = 6;

/** Looks up the keys that this worker owns. A row's rank is its key's place in the request. */
export async function lookUpRows(context: QueryContext, plan: LookupPlan): Promise<RankedRows> {
  const { table, snapshot } = context;
  const keys = asBuffer(plan.keys);
  const printer = new RowPrinter(table.schema, plan.format);
  const rows = new PrintedRows(context);
  for (let at = 0; at < keys.length; ) {
    const rank = String.fromCharCode(at >>> 24, (at >>> 16) & 255, (at >>> 8) & 255, at & 255);
    const hash = readInt32(keys, at);
    const start = at + PACKED_KEY_HEADER_BYTES;
    at = start + readUint16(keys, at + 4);
    if (!table.owns(table.shardNumberOf(hash))) continue;
    const shard = table.shardFor(hash);
    const newest = shard?.find(hash, keys, start, at);
    const entry = newest && shard?.versionAt(newest, snapshot, 'lookup');
    if (shard === undefined || entry === undefined) printer.printAbsent(rows.out, keys, start, at);
    else printer.print(rows.out, shard.rowOf(entry));
    if (rows.endRow(rank)) await context.pace.pause();
  }
  return rows.finish();
}
