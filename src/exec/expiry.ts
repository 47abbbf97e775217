/** Finds a worker's expired records, for a commit to delete. Until then, every read passes over them. */

import { EXPIRY_OPERAND } from '../catalog/table.js';
import type { Entry } from '../storage/shard/entry.js';
import type { RecordSource } from '../storage/shard/shard.js';
import { NEVER } from '../types/row.js';
import { Inputs, type QueryContext } from './context.js';
import { Scan } from './scan.js';
import { expiringBetween, mayMeetExpired } from './visible.js';

/** Visits up to `limit` of them, and brings each shard's `nextExpiryMs` up to date. */
export async function surveyExpiries(
  context: QueryContext,
  limit: number,
  visit: (record: Entry) => void,
): Promise<void> {
  const { table, snapshot, nowMs } = context;
  if (!mayMeetExpired(context)) return;
  const inputs = new Inputs(table.schema);
  const input = inputs.add(EXPIRY_OPERAND);
  const soonest = new Map<RecordSource, number>();
  let visited = 0;
  const scan = await Scan.open({ ...context, nowMs: 0 }, expiringBetween(0, NEVER - 1), inputs);
  await scan.run({
    get hasEnough(): boolean {
      return visited >= limit;
    },
    take(batch, selection, count) {
      const expiries = batch.vectors[input];
      for (let i = 0; i < count; i++) {
        const [shard, expiryMs] = [batch.shardOf(selection[i]), expiries.number(selection[i])];
        if (expiryMs < (soonest.get(shard) ?? NEVER)) soonest.set(shard, expiryMs);
        const record =
          expiryMs <= nowMs && visited++ < limit
            ? shard.recordAt(batch.slotOf(selection[i]), snapshot, 'scan')
            : undefined;
        if (record !== undefined) visit(record);
      }
    },
  });
  for (const shard of visited < limit ? table.shards : []) {
    const changed = shard.slots.changedSince(snapshot);
    if (shard.nextExpiryMs === undefined || changed.length > limit) continue;
    const expiryAt = (slot: number): number =>
      shard.recordAt(slot, Number.POSITIVE_INFINITY, 'lookup')?.expiryMs ?? NEVER;
    shard.nextExpiryMs = changed.reduce((least, slot) => Math.min(least, expiryAt(slot)), soonest.get(shard) ?? NEVER);
  }
}
