/**
 * The files that clients store with an object: plain files in its `files` folder. They are changed only by commits that
 * are durable, and a recovery makes those changes again, so each step here may be repeated. A file's checksum goes
 * before it and comes after it, so whatever a crash leaves passes `check`.
 */
import { dirname, join } from 'node:path';
import { checksumOfAll } from './checksum.js';
import { unlessDamaged } from './damaged-file.js';
import { type Disk, readWholeFile, writeSynced } from './disk/disk.js';
import type { CopiedFile } from './disk/file-copy.js';
import { encodeChecksum, type FileVersion, readVersions, versionOf } from './file-checksums.js';
import type { FileChange, PutFile } from './journal/commit-record.js';
import { checksumPathOf, checksumsFolderOf, restoredFoldersOf } from './paths.js';

/** What a series of changes comes to. To repeat them one by one would undo the later ones for a while, or for good. */
interface Outcome {
  /** The last change that concerns the whole folder. */
  readonly base: FileChange | undefined;
  readonly puts: readonly PutFile[];
  /** Files that are to be gone. */
  readonly deleted: readonly string[];
}

export class StoredFiles {
  readonly #checksums: string;
  /** Any name may be a stored file's, so the drafts stand outside of their folder. */
  readonly #drafts: readonly [file: string, checksum: string];

  constructor(
    private readonly disk: Disk,
    readonly folder: string,
  ) {
    this.#checksums = checksumsFolderOf(folder);
    this.#drafts = [join(dirname(folder), '.draft-file'), join(dirname(folder), '.draft-checksum')];
  }

  get exist(): boolean {
    return this.disk.exists(this.folder) || this.disk.exists(this.#checksums);
  }

  /** Whether there is such a file, or should be. Damage must not stand in the way of replacing or deleting it. */
  isKnown(name: string): boolean {
    const path = join(this.folder, name);
    if (this.disk.sizeOf(path) !== undefined) return true;
    return this.disk.exists(checksumPathOf(path)) && !this.#versionsOf(path).includes('absent');
  }

  /** Takes all the room that a put needs, and shows nothing yet. There is one draft at a time. */
  async writeDraft({ name, content }: PutFile): Promise<void> {
    const [path, [file, checksum]] = [join(this.folder, name), this.#drafts];
    this.#makeFolders();
    try {
      await writeSynced(this.disk, file, [content], path);
      await writeSynced(this.disk, checksum, encodeChecksum(versionOfContent(content)), checksumPathOf(path));
    } catch (error) {
      this.removeDraft();
      throw error;
    }
  }

  removeDraft(): void {
    for (const path of this.#drafts) this.disk.remove(path);
  }

  /** Completes the copy of a backup's files that waits for this table's commit. */
  async sealRestored(tableId: number, files: readonly CopiedFile[]): Promise<void> {
    const [, checksums] = restoredFoldersOf(this.folder, tableId);
    this.disk.remove(checksums);
    this.disk.makeFolder(checksums);
    for (const file of files) await writeSynced(this.disk, join(checksums, file.name), encodeChecksum(versionOf(file)));
    await this.#sync(checksums, ...this.#parents);
  }

  removeRestored(tableId: number): void {
    for (const path of restoredFoldersOf(this.folder, tableId)) this.disk.remove(path);
  }

  /** Whether a reader would find these changes made. */
  show(changes: readonly FileChange[]): boolean {
    const { base, puts, deleted } = this.#outcomeOf(changes);
    const waiting = base?.kind === 'restoreFiles' ? restoredFoldersOf(this.folder, base.tableId) : [];
    const gone = [...waiting, ...deleted.map((name) => join(this.folder, name))];
    return !gone.some((path) => this.disk.exists(path)) && puts.every((put) => this.#holds(put));
  }

  /** Makes the changes durably. `drafted` is the put whose draft is written, if any. */
  async apply(changes: readonly FileChange[], drafted: PutFile | undefined): Promise<void> {
    const { base, puts, deleted } = this.#outcomeOf(changes);
    if (base?.kind === 'restoreFiles') await this.#installRestored(base.tableId);
    if (base?.kind === 'dropFiles' && puts.length === 0) return this.removeAll();
    for (const folder of deleted.length > 0 ? [this.#checksums, this.folder] : []) {
      for (const name of deleted) this.disk.remove(join(folder, name));
      await this.#sync(folder);
    }
    if (drafted !== undefined && puts.includes(drafted)) await this.#installDraft(drafted.name);
    const redone = puts.filter((put) => put !== drafted);
    for (const put of redone) {
      if (this.#holds(put)) continue;
      await this.writeDraft(put);
      await this.#installDraft(put.name);
    }
    // A killed process may have renamed them, and not synced that.
    if (redone.length > 0) await this.#sync(this.#checksums);
  }

  async removeAll(): Promise<void> {
    for (const folder of [this.#checksums, this.folder]) {
      this.disk.remove(folder);
      await this.#sync(dirname(folder));
    }
  }

  get #parents(): string[] {
    return [dirname(this.folder), dirname(dirname(this.folder))];
  }

  #outcomeOf(changes: readonly FileChange[]): Outcome {
    const base = changes.findLast(({ kind }) => kind === 'dropFiles' || kind === 'restoreFiles');
    const dropped = base?.kind === 'dropFiles' ? [this.folder, this.#checksums].flatMap((f) => this.disk.list(f)) : [];
    const last = new Map<string, PutFile | undefined>(dropped.map((name) => [name, undefined]));
    for (const change of changes.slice(base === undefined ? 0 : changes.indexOf(base) + 1)) {
      if (change.kind === 'putFile') last.set(change.name, change);
      if (change.kind === 'deleteFile') last.set(change.name, undefined);
    }
    const puts = [...last.values()].filter((put) => put !== undefined);
    return { base, puts, deleted: [...last.keys()].filter((name) => last.get(name) === undefined) };
  }

  #holds({ name, content }: PutFile): boolean {
    const path = join(this.folder, name);
    if (!this.#versionsOf(path).includes(versionOfContent(content))) return false;
    return unlessDamaged(() => readWholeFile(this.disk, path))?.equals(content) === true;
  }

  #versionsOf(path: string): readonly FileVersion[] {
    return unlessDamaged(() => readVersions(this.disk, path)) ?? [];
  }

  async #installDraft(name: string): Promise<void> {
    const [path, [file, checksum]] = [join(this.folder, name), this.#drafts];
    this.#makeFolders();
    this.disk.remove(checksumPathOf(path));
    await this.#sync(this.#checksums, ...this.#parents);
    this.disk.rename(file, path);
    await this.#sync(this.folder);
    this.disk.rename(checksum, checksumPathOf(path));
    await this.#sync(this.#checksums);
  }

  /** A folder that no longer waits has been installed. */
  async #installRestored(tableId: number): Promise<void> {
    const [files, checksums] = restoredFoldersOf(this.folder, tableId);
    if (this.disk.exists(files)) await this.removeAll();
    for (const [from, to] of [
      [files, this.folder],
      [checksums, this.#checksums],
    ]) {
      if (this.disk.exists(from)) this.disk.rename(from, to);
      await this.#sync(dirname(to));
    }
  }

  #makeFolders(): void {
    for (const folder of [this.folder, this.#checksums]) this.disk.makeFolder(folder);
  }

  /** Nothing is under way when it fails. */
  async #sync(...folders: string[]): Promise<void> {
    const syncs = folders.filter((folder) => this.disk.exists(folder)).map((folder) => this.disk.syncFolder(folder));
    await Promise.allSettled(syncs);
    await Promise.all(syncs);
  }
}

function versionOfContent(content: Buffer): FileVersion {
  return versionOf({ bytes: content.length, checksum: checksumOfAll([content]) });
}
