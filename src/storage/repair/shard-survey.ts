/** A first pass over a damaged shard file: the newest readable version of each key, and where the gaps are. */
import type { ByteString } from '../../base/bytes.js';
import type { Moment } from '../moment.js';
import type { ShardWalk } from './shard-walk.js';

export interface Version {
  readonly key: ByteString;
  readonly hash: number;
  readonly slot: number;
  readonly offset: number;
  readonly size: number;
  readonly deleted: boolean;
}

export interface Gap {
  readonly start: number;
  readonly end: number;
}

export interface Survey {
  readonly newest: ReadonlyMap<ByteString, Version>;
  /** Within one file, a slot has one key. */
  readonly bySlot: ReadonlyMap<number, Version>;
  readonly gaps: readonly Gap[];
  /** Of the first entry after the last gap. Nothing, if the file ends in one or has none. */
  readonly resumed: Moment | undefined;
}

export function surveyShard(walk: ShardWalk): Survey {
  const [newest, bySlot] = [new Map<ByteString, Version>(), new Map<number, Version>()];
  const gaps: Gap[] = [];
  let resumed: Moment | undefined;
  for (const { start, end, entry } of walk.stretches()) {
    if (entry === undefined) {
      gaps.push({ start, end });
      resumed = undefined;
      continue;
    }
    const { key, hash, slot, size, deleted, commit, timeMs } = entry;
    const version = { key, hash, slot, size, deleted, offset: start };
    newest.set(key, version);
    bySlot.set(slot, version);
    if (gaps.length > 0) resumed ??= { commit, timeMs };
  }
  return { newest, bySlot, gaps, resumed };
}
