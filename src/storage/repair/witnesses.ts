/** What a shard's derived files still know of the entries that its own file has lost. */
import { join } from 'node:path';
import { ALL_KEYS, SLOT_BYTES, slotOfIndexKey } from '../btree/index-key.js';
import { PageFile } from '../btree/page-file.js';
import { Tree } from '../btree/tree.js';
import { TreeCursor } from '../btree/tree-cursor.js';
import { Cache } from '../cache/cache.js';
import { unlessDamaged } from '../damaged-file.js';
import { FilePool, PooledFile } from '../disk/file-pool.js';
import type { Host } from '../host.js';
import type { IndexState, ShardState } from '../manifest.js';
import { shardFileName } from '../paths.js';
import type { ShardOwner } from '../shard/shard.js';
import { readSavedSlots } from '../shard/shard-open.js';

const HASH_BYTES = 4;

export interface Witnesses {
  /** The saved key directory: each key's newest entry within the first `length` bytes. */
  readonly saved: ReturnType<typeof readSavedSlots>;
  /** From an index: the key hash of every record that existed at the checkpoint, by slot. 0 where it is not told. */
  readonly live: ReadonlyMap<number, number> | undefined;
}

export function hearWitnesses(host: Host, table: Pick<ShardOwner, 'folder' | 'schema'>, state: ShardState): Witnesses {
  const store = { host, cache: new Cache(0, () => {}), files: new FilePool(host.disk, 1) };
  const owner: ShardOwner = { ...table, store, onMoved() {}, onIndexLost() {} };
  try {
    let live: Witnesses['live'];
    for (const index of state.indexes)
      if (index.coveredSlots === undefined) live ??= liveSlots(owner, state.number, index);
    return { saved: unlessDamaged(() => readSavedSlots(owner, state)), live };
  } finally {
    store.files.closeAll();
  }
}

function liveSlots({ store, folder }: ShardOwner, shard: number, state: IndexState): Witnesses['live'] {
  const file = new PooledFile(store.files, join(folder, shardFileName(shard, state.serial, 'index')), 'read');
  const pages = new PageFile(store.cache, file, state.identity, state.tree.pageCount, state.tree.epoch + 1);
  return unlessDamaged(() => {
    const tree = new Tree(pages, state.tree);
    tree.checkFile();
    const live = new Map<number, number>();
    for (const cursor = new TreeCursor(tree, ALL_KEYS, false); cursor.next(); ) {
      live.set(slotOfIndexKey(pages.bytes, cursor.end), pages.bytes.readInt32BE(cursor.end - SLOT_BYTES - HASH_BYTES));
    }
    return live;
  });
}
