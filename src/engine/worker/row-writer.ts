/** Turns mutations into entries, appends them to their shards, and keeps a copy of each for the journal. */
import { beginEntry, Entry, EntryFlag, endEntry } from '../../storage/entry.js';
import type { Shard } from '../../storage/shard.js';
import type { ByteWriter } from '../../values/bytes.js';
import { hasBit, RowBuilder, RowView } from '../../values/row.js';
import type { Schema } from '../../values/schema.js';

export class RowWriter {
  readonly #entry = new Entry();
  #merging: { readonly row: RowBuilder; readonly patch: RowView } | undefined;

  constructor(
    private readonly schema: Schema,
    readonly journal: ByteWriter,
    public commit = 0,
    public timeMs = 0,
  ) {}

  /** `found` is what the shard has just returned for the key. */
  put(shard: Shard, draft: Entry, found: Entry | undefined): void {
    const start = this.journal.length;
    this.journal.range(draft.bytes, draft.start, draft.end);
    this.#append(shard, start, found);
  }

  /** Leaves no copy for the journal: the draft itself becomes the entry. */
  putInPlace(shard: Shard, draft: Entry, found: Entry | undefined): void {
    draft.stamp(this.commit, this.timeMs);
    shard.append(draft, found);
  }

  update(shard: Shard, draft: Entry, found: Entry): void {
    const { layout } = this.schema;
    this.#merging ??= { row: new RowBuilder(layout), patch: new RowView(layout) };
    const { row, patch } = this.#merging;
    const old = shard.rowOf(found);
    const patchLayout = this.schema.layoutOf(draft.schemaVersion);
    const givenStart = draft.end - patchLayout.bitmapBytes;
    draft.loadInto(patch, this.schema);
    row.clear();
    for (const place of layout.places) {
      const position = patchLayout.placeOf(place.field)?.position;
      row.copyFrom(place, position !== undefined && hasBit(draft.bytes, givenStart, position) ? patch : old);
    }
    const start = this.#beginSuccessor(found, 0);
    row.writeTo(this.journal);
    endEntry(this.journal, start);
    this.#append(shard, start, found);
  }

  delete(shard: Shard, found: Entry): void {
    const start = this.#beginSuccessor(found, EntryFlag.deleted);
    endEntry(this.journal, start);
    this.#append(shard, start, found);
  }

  #beginSuccessor(found: Entry, flags: number): number {
    return beginEntry(
      this.journal,
      found.hash,
      found.slot,
      this.schema.layout.version,
      flags,
      found.bytes,
      found.keyStart,
      found.keyEnd,
    );
  }

  #append(shard: Shard, start: number, found: Entry | undefined): void {
    const entry = this.#entry.at(this.journal.bytes, start);
    entry.stamp(this.commit, this.timeMs);
    shard.append(entry, found);
  }
}

/** The newest entry of the key that a draft is for. */
export function findFor(shard: Shard | undefined, draft: Entry): Entry | undefined {
  return shard?.find(draft.hash, draft.bytes, draft.keyStart, draft.keyEnd);
}
