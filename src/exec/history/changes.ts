/** A worker's share of the feed. A commit's changes come in the order of their tables, their shards and their files. */

import { type ByteString, ByteWriter } from '../../base/bytes.js';
import { writeJsonString } from '../../base/json/quoting.js';
import type { RankedRows } from '../../plan/plan.js';
import type { Entry } from '../../storage/shard/entry.js';
import type { Generation, Shard } from '../../storage/shard/shard.js';
import { onTimeline } from '../../storage/shard/timeline.js';
import { writeOrderedUint32 } from '../../types/order.js';
import type { QueryContext } from '../context.js';
import { PrintedRows } from '../output/printed-rows.js';
import { RowPrinter } from '../output/row-printer.js';

export interface ChangesPlan {
  readonly after: number;
  /** Whether each change comes with the record that it has replaced. */
  readonly showsOld: boolean;
}

/** Some changes of the snapshot's commit, to one shard. */
export interface PiecePlan extends Pick<ChangesPlan, 'showsOld'> {
  readonly shard: number;
  /** How many of them have been given out already. */
  readonly skip: number;
  /** It ends with the change that takes it past this. */
  readonly maxBytes: number;
  /** Whether the commit has made a filled table its object, so that every record counts as changed. */
  readonly isFilling: boolean;
}

export interface CommitPiece {
  readonly rows: RankedRows;
  readonly isLast: boolean;
}

/** Where the last piece has ended, so that the next need not walk there. */
const bookmarks = new WeakMap<
  Generation,
  { readonly commit: number; readonly count: number; readonly offset: number }
>();
const scratch = new ByteWriter();

/** Prints a version as a record, or as null. */
export class VersionPrinter {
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

  /** `old` is the offset of the version to show as the one before, or 0 if there is none. */
  change(rows: PrintedRows, commit: number, shard: Shard, entry: Entry, old: number | undefined): void {
    rows.out.utf8(`{"commit":${commit},"object":${this.object},"key":`);
    writeJsonString(rows.out, entry.bytes, entry.keyStart, entry.keyEnd);
    rows.out.latin1(',');
    this.valueAndExpiry(rows.out, entry);
    if (old !== undefined) {
      const replaced = old === 0 ? undefined : shard.generation.file.read(old, 'scan');
      rows.out.latin1(',"before":');
      this.value(rows.out, replaced);
    }
    rows.out.latin1('}');
    rows.endRow(rankOf([commit / 2 ** 32, commit, this.context.schema.definition.id, shard.number]));
  }
}

function rankOf(numbers: readonly number[]): ByteString {
  scratch.clear();
  for (const number of numbers) writeOrderedUint32(scratch, number);
  return scratch.bytes.toString('latin1', 0, scratch.length);
}

/** What was written after a commit, up to the snapshot: a part for each shard. */
export async function printChanges(context: QueryContext, { after, showsOld }: ChangesPlan): Promise<RankedRows[]> {
  const { table, pace, snapshot } = context;
  const printer = new VersionPrinter(context);
  const parts: RankedRows[] = [];
  for (const shard of table.allShards().filter(({ slots }) => slots.lastCommit > after)) {
    const part = await onTimeline(shard, pace, async (timeline) => {
      const rows = new PrintedRows(context);
      await timeline.walk((await timeline.seek(({ commit }) => commit <= after)).offset, (entry) => {
        if (entry.commit > snapshot) return false;
        printer.change(rows, entry.commit, shard, entry, showsOld ? entry.previous : undefined);
        return true;
      });
      return rows.finish();
    });
    parts.push(part);
  }
  table.checkHorizon(after);
  return parts;
}

/** Compaction keeps the order of the entries that it keeps, so a count of them stays a place in the commit. */
export async function printCommitPiece(context: QueryContext, plan: PiecePlan): Promise<CommitPiece> {
  const { table, pace, snapshot: commit } = context;
  const shard = table.allShards().find(({ number }) => number === plan.shard);
  if (shard === undefined) return { rows: new PrintedRows(context).finish(), isLast: true };
  const [printer, after] = [new VersionPrinter(context), plan.isFilling ? 0 : commit - 1];
  const piece = await onTimeline(shard, pace, async (timeline) => {
    const [rows, { generation }] = [new PrintedRows(context), shard];
    const mark = bookmarks.get(generation);
    const resumes = mark?.commit === commit && mark.count <= plan.skip;
    const start = resumes ? mark.offset : (await timeline.seek((entry) => entry.commit <= after)).offset;
    let [count, isLast] = [resumes ? mark.count : 0, true];
    const offset = await timeline.walk(start, (entry, at) => {
      if (entry.commit > commit) return false;
      isLast = rows.out.length < plan.maxBytes;
      if (!isLast) return false;
      const change = plan.isFilling ? recordIfAt(shard, entry.slot, commit, at) : entry;
      if (change === undefined || count++ < plan.skip) return true;
      const old = plan.isFilling ? 0 : change.previous;
      printer.change(rows, commit, shard, change, plan.showsOld ? old : undefined);
      return true;
    });
    bookmarks.set(generation, { commit, count, offset });
    return { rows: rows.finish(), isLast };
  });
  table.checkHorizon(plan.isFilling ? commit : after);
  return piece;
}

/** The slot's record as of a commit, if that is the entry at this offset. */
function recordIfAt({ generation, slots }: Shard, slot: number, commit: number, offset: number): Entry | undefined {
  let at = slots.offsetOf(slot);
  let entry = generation.file.read(at, 'scan');
  while (entry.commit > commit && entry.previous !== 0) {
    at = entry.previous;
    entry = generation.file.read(at, 'scan');
  }
  return at === offset && !entry.deleted ? entry : undefined;
}
