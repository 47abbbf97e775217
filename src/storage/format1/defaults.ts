/** What stands in for the things that format 1 did not write. Its other bytes read as format 2 does. */
import { NO_BYTES } from '../../base/bytes.js';
import type { Manifest, StoredManifest } from '../manifest-shape.js';
import { BEGINNING } from '../moment.js';

/** It knew of no earlier tenant of a name, and kept no table that was dropped. */
export function withManifestDefaults(stored: StoredManifest): Manifest {
  const { firstCommit = 0, forgotten = stored.drops.recent.at(-1)?.[1] ?? BEGINNING } = stored;
  return { ...stored, firstCommit, forgotten };
}

/** The header of a backup's `.records` has 0 in the place of its catalog's time. */
export function timeOfRecords(storedMs: number, catalogMs: number): number {
  return storedMs === 0 ? catalogMs : storedMs;
}

/** The head of an encrypted file has no digest of its place. */
export function placeDigestOf(version: number, stored: Buffer): Buffer {
  return version === 1 ? NO_BYTES : stored;
}

/** Such a file fits any place. If it is a shard file, it has the form of a `PagedFile` whose units are sectors. */
export function isUnbound({ placeDigest }: { readonly placeDigest: Buffer }): boolean {
  return placeDigest.length === 0;
}
