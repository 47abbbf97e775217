/** Writes that a worker works out by itself, and that take effect with a later commit. */

import { asBuffer, ByteWriter, compareBytes } from '../../base/bytes.js';
import { assert } from '../../base/errors.js';
import type { QueryContext } from '../../exec/context.js';
import { surveyExpiries } from '../../exec/expiry.js';
import { visitChanged } from '../../exec/history/history.js';
import type { Filter } from '../../plan/plan.js';
import { atOnce } from '../../storage/pacer.js';
import { Entry, writeDelete, writeExpanded } from '../../storage/shard/entry.js';
import { storedFormOf } from '../../storage/shard/stored-form.js';
import { Operation } from '../commit/mutation.js';
import { stageSingle } from './single-writes.js';

const scratch = new ByteWriter();
const held = new Entry();

/** One write of a transaction. Returns its result. */
export function stageWrite(
  context: QueryContext,
  plan: { mutation: Uint8Array; condition: Filter | undefined },
  step: number,
): Uint8Array {
  const { overlay } = context;
  assert(overlay !== undefined, 'only a transaction stages a write');
  try {
    stageSingle(scratch.clear(), { ...context, overlay }, held.at(asBuffer(plan.mutation), 0), plan.condition, step);
  } catch (error) {
    atOnce(overlay.undoAfter(step - 1));
    throw error;
  }
  return scratch.take();
}

/** Stages the writes that bring every record back to what it was at a commit. Returns their number. */
export async function stageRevert(context: QueryContext, to: number | undefined, step: number): Promise<number> {
  const { overlay, snapshot, nowMs } = context;
  assert(overlay !== undefined, 'only a transaction stages a write');
  let count = 0;
  await visitChanged(context, to, (shard, slot) => {
    const then = to === undefined ? undefined : shard.recordAt(slot, to, 'scan');
    scratch.clear();
    if (then?.isLiveAt(nowMs)) writeExpanded(scratch, then);
    const now = shard.recordAt(slot, snapshot, 'scan');
    if (scratch.length === 0 && now?.isLiveAt(nowMs)) writeDelete(scratch, now);
    if (
      scratch.length === 0 ||
      (now !== undefined && isSameRecord(held.at(scratch.bytes, 0), storedFormOf(now, undefined)))
    )
      return;
    overlay.put(held.at(scratch.bytes, 0), step, snapshot);
    count++;
  });
  return count;
}

function isSameRecord(one: Entry, other: Entry): boolean {
  return (
    one.schemaVersion === other.schemaVersion &&
    one.expires === other.expires &&
    compareBytes(one.bytes, one.keyEnd, one.end, other.bytes, other.keyEnd, other.end) === 0
  );
}

/** The mutations that delete up to so many expired records. */
export async function findExpired(context: QueryContext, limit: number): Promise<Uint8Array> {
  const out = new ByteWriter();
  await surveyExpiries(context, limit, (record) => writeDelete(out, record, Operation.expire));
  return out.take();
}
