/**
 * The files of access, which operators edit too. A `.conf` file has one entry per line.
 *
 * A change is written to a draft with a name of its own, then journalled, and then the draft takes the file's place. So
 * a change whose draft is gone has been made, and no replay makes it again, whatever has become of the file since.
 */
import { createHash } from 'node:crypto';
import { basename, dirname, join, relative } from 'node:path';
import { NO_BYTES } from '../base/bytes.js';
import { decodeLines, entryLines, isEntry, type TextLine } from '../base/text/text-file.js';
import { type Disk, draftOf, readWholeFile, replaceFile, writeSynced } from '../storage/disk/disk.js';
import type { Host } from '../storage/host.js';
import type { AccessChange, AccessEdit } from '../storage/journal/commit-record.js';

const DRAFT_ID_BYTES = 8;

type Picks = (entry: string) => boolean;

export class ConfFiles {
  readonly disk: Disk;
  /** Resolves once the change is durable in the journal. There is none where the files are only read. */
  journal: (change: AccessChange) => Promise<void> = async () => {};

  constructor(
    private readonly host: Host,
    private readonly root: string,
    /** Follows a path's symbolic links, and refuses a file that cannot be trusted. */
    private readonly locate: (path: string) => string = (path) => path,
  ) {
    this.disk = host.disk;
  }

  read(path: string): Buffer | undefined {
    return readWholeFile(this.disk, this.locate(path));
  }

  entries(path: string): TextLine[] {
    return entryLines(path, this.read(path) ?? NO_BYTES);
  }

  /** Durably gives the file the text that `rewrite` makes of its content, if it makes one. */
  async change(
    path: string,
    edits: readonly AccessEdit[],
    rewrite: (old: Buffer) => string | undefined,
  ): Promise<void> {
    for (;;) {
      const old = this.read(path) ?? NO_BYTES;
      const text = rewrite(old);
      if (text === undefined) return;
      const change = await this.#writeDraft(path, old, text, edits);
      try {
        await this.journal(change);
        if (await this.install(change)) return;
      } finally {
        this.discard(change);
      }
    }
  }

  /** Removes the entries that `remove` picks, and adds the edit's. Whatever else the operator has written stays. */
  edit(path: string, remove: Picks, edit: AccessEdit): Promise<void> {
    return this.change(path, [edit], (old) => edited(old, remove, edit.entry));
  }

  /** For a commit that ends all the file's entries, whose keys these are. */
  draftEmptying(path: string, keys: readonly string[]): Promise<AccessChange> {
    const old = this.read(path) ?? NO_BYTES;
    const edits = keys.map((key) => ({ key }));
    return this.#writeDraft(path, old, edited(old, () => true) ?? old.toString(), edits);
  }

  isPending(change: AccessChange): boolean {
    return this.disk.exists(this.#draftOf(change));
  }

  /** Makes a pending change, unless the file has been edited by hand since its draft was written. */
  async install(change: AccessChange): Promise<boolean> {
    const target = this.#targetOf(change);
    if (digestOf(readWholeFile(this.disk, target) ?? NO_BYTES) !== change.before) return false;
    this.disk.rename(this.#draftOf(change), target);
    await this.disk.syncFolder(dirname(target));
    this.#removeStrayDrafts(target);
    return true;
  }

  /** Makes a change that only removes entries, if it is pending: also in a file that has been edited by hand since. */
  async installRemoval(change: AccessChange, remove: Picks): Promise<void> {
    const target = this.#targetOf(change);
    if (this.isPending(change)) {
      if (await this.install(change)) return;
      const text = edited(readWholeFile(this.disk, target) ?? NO_BYTES, remove);
      if (text !== undefined) await replaceFile(this.disk, target, [Buffer.from(text)]);
      this.discard(change);
    }
    // A killed process may have renamed the draft, and not synced that.
    if (this.disk.exists(dirname(target))) await this.disk.syncFolder(dirname(target));
  }

  discard(change: AccessChange): void {
    this.disk.remove(this.#draftOf(change));
  }

  async #writeDraft(path: string, old: Buffer, text: string, edits: readonly AccessEdit[]): Promise<AccessChange> {
    const { disk } = this;
    const [file, draft] = [relative(this.root, path), this.host.randomBytes(DRAFT_ID_BYTES).toString('hex')];
    const change = { kind: 'access', file, draft, before: digestOf(old), edits } as const;
    const folder = dirname(this.#targetOf(change));
    if (!disk.exists(folder)) {
      disk.makeFolder(folder);
      await disk.syncFolder(dirname(folder));
    }
    await writeSynced(disk, this.#draftOf(change), [Buffer.from(text)]);
    await disk.syncFolder(folder);
    return change;
  }

  /** Those of changes that a crash has kept from the journal. They hold whatever plain tokens the file once did. */
  #removeStrayDrafts(target: string): void {
    const [folder, prefix] = [dirname(target), `${basename(draftOf(target))}-`];
    for (const name of this.disk.list(folder)) if (name.startsWith(prefix)) this.disk.remove(join(folder, name));
  }

  #targetOf({ file }: AccessChange): string {
    return this.locate(join(this.root, file));
  }

  #draftOf(change: AccessChange): string {
    return `${draftOf(this.#targetOf(change))}-${change.draft}`;
  }
}

function digestOf(content: Buffer): string {
  return createHash('sha256').update(content).digest('hex');
}

/** Nothing, if that changes nothing. */
function edited(content: Buffer, remove: Picks, add?: string): string | undefined {
  const lines = decodeLines(content);
  const kept = lines.filter((line) => !isEntry(line) || !remove(line.text)).map((line) => line.text);
  if (add === undefined && kept.length === lines.length) return undefined;
  return [...kept, ...(add === undefined ? [] : [add])].map((text) => `${text}\n`).join('');
}
