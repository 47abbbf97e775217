/** A worker's share of the reads of a table's past. They go through the shard files, and see no transaction. */

import type { Entry } from '../storage/entry.js';
import { FILE_HEADER_BYTES } from '../storage/file-format.js';
import { hashOf } from '../storage/key-hash.js';
import { latestOf, type Moment } from '../storage/moment.js';
import { compareStrings, ROWS_PER_CHECK, sortInSlices } from '../storage/pacer.js';
import type { Shard } from '../storage/shard.js';
import { SLOT_GROUP } from '../storage/slots.js';
import { onTimeline, type Timeline } from '../storage/timeline.js';
import { type ByteString, ByteWriter, bytesOf, toByteString } from '../values/bytes.js';
import { writeOrderedUint32 } from '../values/order.js';
import { writeJsonString } from '../values/quoting.js';
import { CommitTally, type TallyPlan } from './commit-tally.js';
import type { QueryContext } from './context.js';
import type { RankedRows } from './plan.js';
import { PrintedRows } from './printed-rows.js';
import { RowPrinter } from './row-printer.js';

const SLOTS_PER_STEP = 16 * SLOT_GROUP;
/** Roughly what a row takes on the heap while it waits to be sorted, beside its texts. */
const ROW_BYTES = 96;

const scratch = new ByteWriter();

export interface Located {
  /** The last commit to these shards that is not after the moment asked for. */
  readonly last: Moment;
  readonly horizon: Moment;
  readonly hasExpiries: boolean;
}

export async function locate({ table, pace }: QueryContext, { commit, timeMs }: Moment): Promise<Located> {
  const isEarly = (moment: Moment): boolean => moment.commit <= commit && moment.timeMs <= timeMs;
  const moments: Moment[] = [];
  for (const shard of table.allShards()) {
    const { last } = await onTimeline(shard, pace, (timeline) => timeline.seek(isEarly));
    // The entries of the horizon's own commit may be gone.
    moments.push(...[last, shard.generation.horizon].filter(isEarly));
  }
  const hasExpiries = table.shards.some(({ nextExpiryMs }) => nextExpiryMs !== undefined);
  return { last: latestOf(moments), horizon: table.horizon, hasExpiries };
}

/** The first or last commits after `plan.after`, up to the snapshot. */
export async function tallyCommits(
  context: QueryContext,
  plan: TallyPlan,
): Promise<{ commits: Float64Array; horizon: Moment }> {
  const { table, pace, snapshot } = context;
  let tally = new CommitTally(plan);
  for (const shard of table.allShards().filter(({ slots }) => slots.lastCommit > plan.after)) {
    const earlier = tally;
    const own = await onTimeline(shard, pace, (timeline) =>
      (plan.newestFirst ? tallyBackwards : tallyForwards)(timeline, earlier, snapshot),
    );
    tally = await own.mergedWith(earlier, pace);
  }
  return { commits: tally.pack(), horizon: table.horizon };
}

async function tallyForwards(timeline: Timeline, earlier: CommitTally, snapshot: number): Promise<CommitTally> {
  const tally = new CommitTally(earlier.plan);
  const last = Math.min(snapshot, earlier.bound ?? snapshot);
  const { offset } = await timeline.seek(({ commit }) => commit <= earlier.plan.after);
  await timeline.walk(offset, (entry) => entry.commit <= last && tally.add(entry.commit, entry.timeMs, 1, entry.size));
  return tally;
}

async function tallyBackwards(timeline: Timeline, earlier: CommitTally, snapshot: number): Promise<CommitTally> {
  const tally = new CommitTally(earlier.plan);
  const first = Math.max(earlier.plan.after + 1, earlier.bound ?? 0);
  let { offset: end } = await timeline.seek(({ commit }) => commit <= snapshot);
  while (end > FILE_HEADER_BYTES) {
    const start = await timeline.startNear(end);
    const met: Moment[] = [];
    await timeline.walk(start, ({ commit, timeMs }, offset) => offset < end && met.push({ commit, timeMs }) > 0);
    if (!met.reverse().every(({ commit, timeMs }) => commit >= first && tally.add(commit, timeMs, 1, 0))) break;
    end = start;
  }
  return tally;
}

/** Prints a version as a record, or as null, in today's schema. */
class VersionPrinter {
  readonly object: string;
  readonly #printer: RowPrinter;

  constructor(private readonly context: QueryContext) {
    this.object = JSON.stringify(context.schema.definition.name);
    this.#printer = new RowPrinter(context.schema, { shape: 'value' });
  }

  value(out: ByteWriter, entry: Entry | undefined): void {
    if (entry === undefined || entry.deleted) out.latin1('null');
    else this.#printer.print(out, this.context.table.rowOf(entry));
  }

  valueAndExpiry(out: ByteWriter, entry: Entry): void {
    out.latin1('"value":');
    this.value(out, entry);
    if (entry.expires) out.latin1(`,"expires_at":"${new Date(entry.expiryMs).toISOString()}"`);
  }
}

/** What was written after a commit, up to the snapshot: a part for each shard, ranked by commit. */
export async function printChanges(context: QueryContext, after: number): Promise<RankedRows[]> {
  const { table, pace, snapshot } = context;
  const printer = new VersionPrinter(context);
  const parts: RankedRows[] = [];
  for (const shard of table.allShards().filter(({ slots }) => slots.lastCommit > after)) {
    const part = await onTimeline(shard, pace, async (timeline) => {
      const rows = new PrintedRows(context);
      await timeline.walk((await timeline.seek(({ commit }) => commit <= after)).offset, (entry) => {
        if (entry.commit > snapshot) return false;
        rows.out.utf8(`{"commit":${entry.commit},"object":${printer.object},"key":`);
        writeJsonString(rows.out, entry.bytes, entry.keyStart, entry.keyEnd);
        rows.out.latin1(',');
        printer.valueAndExpiry(rows.out, entry);
        rows.out.latin1('}');
        rows.endRow(rankOf([entry.commit / 2 ** 32, entry.commit, table.schema.definition.id, shard.number]));
        return true;
      });
      return rows.finish();
    });
    parts.push(part);
  }
  table.checkHorizon(after);
  return parts;
}

function rankOf(numbers: readonly number[]): ByteString {
  scratch.clear();
  for (const number of numbers) writeOrderedUint32(scratch, number);
  return scratch.bytes.toString('latin1', 0, scratch.length);
}

export interface Version extends Moment {
  /** Its members in a reply, as UTF-8. */
  readonly text: ByteString;
}

/** A key's versions, newest first. */
export async function keyVersions(context: QueryContext, plan: { key: ByteString; limit: number }): Promise<Version[]> {
  const { table, snapshot, pace, budget } = context;
  const hash = hashOf(plan.key);
  const shard = table.shardFor(hash);
  const printer = new VersionPrinter(context);
  const versions: Version[] = [];
  let entry = shard?.find(hash, bytesOf(plan.key), 0, plan.key.length);
  for (let count = 1; shard !== undefined && entry !== undefined && versions.length < plan.limit; count++) {
    const { commit, timeMs, previous } = entry;
    if (commit <= snapshot && commit < (versions.at(-1)?.commit ?? Number.POSITIVE_INFINITY)) {
      printer.valueAndExpiry(scratch.clear(), entry);
      budget.spend(ROW_BYTES + scratch.length);
      versions.push({ commit, timeMs, text: scratch.bytes.toString('latin1', 0, scratch.length) });
    }
    const { generation } = shard;
    if (count % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
    if (shard.generation !== generation) entry = shard.find(hash, bytesOf(plan.key), 0, plan.key.length);
    else entry = previous === 0 ? undefined : generation.file.read(previous, 'lookup');
  }
  return versions;
}

/** Visits each slot that has been written since a commit. */
export async function visitChanged(
  { table, pace }: QueryContext,
  since: number,
  visit: (shard: Shard, slot: number) => void,
): Promise<void> {
  for (const shard of table.allShards()) {
    for (let first = 0; first < shard.slots.count && shard.slots.lastCommit > since; first += SLOTS_PER_STEP) {
      const changed = shard.slots.changedSince(since, first, Math.min(shard.slots.count, first + SLOTS_PER_STEP));
      for (const [done, slot] of changed.entries()) {
        visit(shard, slot);
        if (done % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
      }
    }
  }
  table.checkHorizon(since);
}

/** The records that differ between two commits, ranked by object and key. */
export async function printDifferences(
  context: QueryContext,
  { from, to }: { from: number; to: number },
): Promise<RankedRows> {
  const printer = new VersionPrinter(context);
  const found: { key: ByteString; before: ByteString; after: ByteString }[] = [];
  await visitChanged(context, Math.min(from, to), (shard, slot) => {
    let key = '';
    const [before, after] = [from, to].map((commit) => {
      const entry = shard.recordAt(slot, commit, 'scan');
      key = entry?.key ?? key;
      printer.value(scratch.clear(), entry);
      return scratch.bytes.toString('latin1', 0, scratch.length);
    });
    if (before === after) return;
    context.budget.spend(ROW_BYTES + key.length + before.length + after.length);
    found.push({ key, before, after });
  });
  const rows = new PrintedRows(context);
  const object = toByteString(context.schema.definition.name);
  for (const { key, before, after } of await sortInSlices(
    found,
    (left, right) => compareStrings(left.key, right.key),
    context.pace,
  )) {
    rows.out.utf8(`{"object":${printer.object},"key":`);
    writeJsonString(rows.out, bytesOf(key), 0, key.length);
    rows.out.latin1(`,"before":${before},"after":${after}}`);
    context.budget.giveBack(before.length + after.length);
    if (rows.endRow(`${object}\0${key}`)) await context.pace.pause();
  }
  return rows.finish();
}
