/** A worker's share of the reads of a table's past. They go through the shard files, and see no transaction. */

import { type ByteString, ByteWriter, bytesOf, toByteString } from '../../base/bytes.js';
import { writeJsonString } from '../../base/json/quoting.js';
import type { RankedRows } from '../../plan/plan.js';
import { FILE_HEADER_BYTES } from '../../storage/file-format.js';
import { latestOf, type Moment } from '../../storage/moment.js';
import { compareStrings, ROWS_PER_CHECK, sortInSlices } from '../../storage/pacer.js';
import { hashOf } from '../../storage/shard/key-hash.js';
import type { Shard } from '../../storage/shard/shard.js';
import { SLOT_GROUP } from '../../storage/shard/slots.js';
import { onTimeline, type Timeline } from '../../storage/shard/timeline.js';
import type { QueryContext } from '../context.js';
import { PrintedRows } from '../output/printed-rows.js';
import { VersionPrinter } from './changes.js';
import { CommitTally, type TallyPlan } from './commit-tally.js';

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
  for (const shard of table.allShards().filter(({ slots }) => slots.lastCommit > afterOf(plan))) {
    const earlier = tally;
    const own = await onTimeline(shard, pace, (timeline) =>
      (plan.newestFirst ? tallyBackwards : tallyForwards)(timeline, earlier, snapshot),
    );
    tally = await own.mergedWith(earlier, pace);
  }
  return { commits: tally.pack(), horizon: table.horizon };
}

function afterOf({ after, filledAt }: TallyPlan): number {
  return filledAt === undefined ? after : 0;
}

async function tallyForwards(timeline: Timeline, earlier: CommitTally, snapshot: number): Promise<CommitTally> {
  const tally = new CommitTally(earlier.plan);
  const last = Math.min(snapshot, earlier.bound ?? snapshot);
  const { offset } = await timeline.seek(({ commit }) => commit <= afterOf(earlier.plan));
  await timeline.walk(offset, (entry) => entry.commit <= last && tally.count(entry, entry.size));
  return tally;
}

async function tallyBackwards(timeline: Timeline, earlier: CommitTally, snapshot: number): Promise<CommitTally> {
  const tally = new CommitTally(earlier.plan);
  const first = afterOf(earlier.plan) + 1;
  let { offset: end } = await timeline.seek(({ commit }) => commit <= snapshot);
  while (end > FILE_HEADER_BYTES) {
    const start = await timeline.startNear(end);
    const met: Moment[] = [];
    await timeline.walk(start, ({ commit, timeMs }, offset) => offset < end && met.push({ commit, timeMs }) > 0);
    if (!met.reverse().every((moment) => moment.commit >= first && !earlier.isBeyond(moment) && tally.count(moment, 0)))
      break;
    end = start;
  }
  return tally;
}

export interface Version extends Moment {
  readonly deleted: boolean;
  /** Its members in a reply, as UTF-8. */
  readonly text: ByteString;
}

export interface VersionsPlan {
  readonly key: ByteString;
  readonly limit: number;
  /** It ends with the first version that is not after this commit. */
  readonly after: number;
}

/** A key's versions up to the snapshot, newest first. */
export async function keyVersions(context: QueryContext, plan: VersionsPlan): Promise<Version[]> {
  const { table, snapshot, pace, budget } = context;
  const hash = hashOf(plan.key);
  const shard = table.shardFor(hash);
  const printer = new VersionPrinter(context);
  const versions: Version[] = [];
  let entry = shard?.find(hash, bytesOf(plan.key), 0, plan.key.length);
  for (let count = 1; shard !== undefined && entry !== undefined && versions.length < plan.limit; count++) {
    const { commit, timeMs, previous, deleted } = entry;
    if (commit <= snapshot && commit < (versions.at(-1)?.commit ?? Number.POSITIVE_INFINITY)) {
      printer.valueAndExpiry(scratch.clear(), entry);
      budget.spend(ROW_BYTES + scratch.length);
      versions.push({ commit, timeMs, deleted, text: scratch.bytes.toString('latin1', 0, scratch.length) });
      if (commit <= plan.after) break;
    }
    const { generation } = shard;
    if (count % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
    if (shard.generation !== generation) entry = shard.find(hash, bytesOf(plan.key), 0, plan.key.length);
    else entry = previous === 0 ? undefined : generation.file.read(previous, 'lookup');
  }
  return versions;
}

/** Visits each slot that has been written since a commit, or ever. */
export async function visitChanged(
  { table, pace }: QueryContext,
  after: number | undefined,
  visit: (shard: Shard, slot: number) => void,
): Promise<void> {
  const since = after ?? 0;
  for (const shard of table.allShards()) {
    for (let first = 0; first < shard.slots.count && shard.slots.lastCommit > since; first += SLOTS_PER_STEP) {
      const changed = shard.slots.changedSince(since, first, Math.min(shard.slots.count, first + SLOTS_PER_STEP));
      for (const [done, slot] of changed.entries()) {
        visit(shard, slot);
        if (done % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
      }
    }
  }
  if (after !== undefined) table.checkHorizon(after);
}

/** A commit is absent if the object did not exist then. */
export interface DifferencesPlan {
  readonly from: number | undefined;
  readonly to: number | undefined;
}

/** The records that differ between two commits, ranked by object and key. */
export async function printDifferences(context: QueryContext, { from, to }: DifferencesPlan): Promise<RankedRows> {
  const printer = new VersionPrinter(context);
  const found: { key: ByteString; before: ByteString; after: ByteString }[] = [];
  await visitChanged(
    context,
    from === undefined || to === undefined ? undefined : Math.min(from, to),
    (shard, slot) => {
      let key = '';
      const [before, after] = [from, to].map((commit) => {
        const entry = commit === undefined ? undefined : shard.recordAt(slot, commit, 'scan');
        key = entry?.key ?? key;
        printer.value(scratch.clear(), entry);
        return scratch.bytes.toString('latin1', 0, scratch.length);
      });
      if (before === after) return;
      context.budget.spend(ROW_BYTES + key.length + before.length + after.length);
      found.push({ key, before, after });
    },
  );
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
