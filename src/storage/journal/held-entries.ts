/**
 * Acknowledged writes that recovery could not apply, because their shard is damaged or of a newer format. A checkpoint
 * moves them from the journal to a sealed file beside the shard, whose body is the entries, and `check --repair`
 * applies them. Until then the shard is out of date, and serves nothing.
 */
import { join } from 'node:path';
import { ByteWriter } from '../../base/bytes.js';
import type { Disk } from '../disk/disk.js';
import { DamageError, readSealedFile, writeSealedFile } from '../file-format.js';
import type { ShardState } from '../manifest.js';
import { shardFileName } from '../paths.js';
import { Entry } from '../shard/entry.js';

/** A file is named after the last commit in it. */
export function heldPath(folder: string, shard: number, commit: number): string {
  return join(folder, shardFileName(shard, commit, 'held'));
}

export function checkNothingHeld(path: string, { held }: ShardState): void {
  if (held !== undefined) throw new DamageError(path, 0, 'it was found damaged, and later writes wait for its repair');
}

export function readHeldEntries(disk: Disk, path: string): Entry[] {
  const file = readSealedFile(disk, path, 'held writes');
  if (file === undefined) throw new DamageError(path, 0, 'the file is missing');
  const entries: Entry[] = [];
  for (let at = 0; at < file.body.length; at = entries[entries.length - 1].end) {
    entries.push(new Entry().at(file.body, at));
  }
  return entries;
}

export class HeldEntries {
  readonly #unsaved = new ByteWriter();
  #lastCommit = 0;

  /** `state` is the shard's, as the last checkpoint recorded it. */
  constructor(
    private readonly disk: Disk,
    private readonly folder: string,
    private state: ShardState,
  ) {}

  add(entry: Entry): void {
    this.#unsaved.range(entry.bytes, entry.start, entry.end);
    this.#lastCommit = entry.commit;
  }

  /** Takes the entries so far. The returned function saves them, given the shard's new state if it has one. */
  capture(): (saved: ShardState | undefined) => Promise<ShardState> {
    const [entries, commit] = [this.#unsaved.take(), this.#lastCommit];
    return async (saved) => {
      const { number, held = [] } = this.state;
      if (entries.length > 0) {
        this.disk.makeFolder(this.folder);
        await writeSealedFile(this.disk, heldPath(this.folder, number, commit), 'held writes', [0, 0], [entries]);
      }
      this.state = { ...(saved ?? this.state), held: entries.length > 0 ? [...held, commit] : held };
      return this.state;
    };
  }
}
