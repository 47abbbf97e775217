/** Checks an index's pages, its order, and that it holds exactly the keys of the shard's records. */
import { ByteWriter } from '../../base/bytes.js';
import { slotOfIndexKey, writeIndexKey } from '../btree/index-key.js';
import type { ShardIndex } from '../btree/shard-index.js';
import { childOf, countOf, epochOf, keyEnd, keyStart, levelOf, PAGE_BYTES } from '../btree/tree-page.js';
import type { Shard } from '../shard/shard.js';
import type { Defects } from './defects.js';

/** Keys as byte strings; `high` is absent for the last page of a level. */
interface Bounds {
  readonly low: string;
  readonly high: string | undefined;
}

export class IndexCheck {
  readonly #seen = new Set<number>();
  readonly #expected = new ByteWriter();
  #keyCount = 0;

  /** Without `shard`, whose file is damaged, only the tree itself is checked. */
  constructor(
    private readonly index: ShardIndex,
    private readonly shard: Shard | undefined,
    private readonly defects: Defects,
  ) {}

  run(): void {
    const { tree, file } = this.index;
    const before = this.defects.list.length;
    this.defects.attempt(file.path, () => tree.checkFile());
    if (this.defects.list.length > before) return;
    if (tree.root !== 0) this.#checkPage(tree.root, undefined, { low: '', high: undefined });
    const records = this.shard === undefined ? tree.keyCount : this.#coveredRecords(this.shard);
    if (this.defects.list.length === before && (this.#keyCount !== records || tree.keyCount !== records)) {
      this.#report(tree.root, `the index has ${this.#keyCount} keys for ${records} records`);
    }
  }

  #coveredRecords({ slots }: Shard): number {
    let records = slots.liveCount;
    for (let slot = this.index.coveredSlots; slot < slots.count; slot++) if (slots.isLive(slot)) records--;
    return records;
  }

  #report(number: number, problem: string): void {
    this.defects.add(this.index.file.path, number * PAGE_BYTES, problem);
  }

  #checkPage(number: number, expectedLevel: number | undefined, bounds: Bounds): void {
    const { pages } = this.index.tree;
    const { bytes } = pages;
    if (this.#seen.has(number)) {
      this.#report(number, 'a page is reached twice');
      return;
    }
    this.#seen.add(number);
    const page = this.defects.attempt(pages.file.path, () => pages.page(number));
    if (page === undefined) return;
    const level = levelOf(bytes, page);
    const cells = Array.from({ length: countOf(bytes, page) }, (_, cell) => ({
      key:
        level > 0 && cell === 0
          ? bounds.low
          : bytes.toString('latin1', keyStart(bytes, page, cell), keyEnd(bytes, page, cell)),
      child: level > 0 ? childOf(bytes, page, cell) : 0,
    }));
    const inOrder = cells.every(
      ({ key }, cell) =>
        (cell === 0 ? key >= bounds.low : key > cells[cell - 1].key) &&
        (bounds.high === undefined || key < bounds.high),
    );
    if (cells.length === 0 || level !== (expectedLevel ?? level) || epochOf(bytes, page) >= pages.epoch) {
      this.#report(number, 'a page does not belong here');
    } else if (!inOrder) this.#report(number, 'keys are out of order');
    else if (level === 0) {
      this.#checkLeaf(
        number,
        cells.map(({ key }) => key),
      );
    } else {
      for (const [cell, { key, child }] of cells.entries()) {
        this.#checkPage(child, level - 1, { low: key, high: cells.at(cell + 1)?.key ?? bounds.high });
      }
    }
  }

  #checkLeaf(number: number, keys: readonly string[]): void {
    this.#keyCount += keys.length;
    const { shard } = this;
    const wrong = shard === undefined ? 0 : keys.filter((key) => !this.#matchesRecord(shard, key)).length;
    if (wrong > 0) this.#report(number, `${wrong} keys do not match their records`);
  }

  #matchesRecord(shard: Shard, key: string): boolean {
    const slot = slotOfIndexKey(Buffer.from(key, 'latin1'), key.length);
    const isCovered = shard.slots.isLive(slot) && slot < this.index.coveredSlots;
    const entry = isCovered ? shard.recordAt(slot, Number.POSITIVE_INFINITY, 'lookup') : undefined;
    if (entry === undefined) return false;
    writeIndexKey(this.#expected.clear(), this.index.readers, shard.rowOf(entry), entry.hash, slot);
    return this.#expected.view().toString('latin1') === key;
  }
}
