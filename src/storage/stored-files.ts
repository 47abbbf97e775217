/**
 * The files that clients store with an object: plain files in its `files` folder, each replaced whole or not at all.
 */
import { dirname, join } from 'node:path';
import { isOutOfRoom, toFailure } from '../values/errors.js';
import { checkFileName } from '../values/names.js';
import { checksumOfAll } from './checksum.js';
import { unlessDamaged } from './damaged-file.js';
import { type Disk, replaceFile } from './disk.js';
import { type FileVersion, readVersions, versionOf, writeVersions } from './file-checksums.js';
import type { CopiedFile } from './file-copy.js';
import { Lanes } from './lane.js';
import { checksumPathOf, checksumsFolderOf, droppedMarkOf, filesFolder } from './paths.js';

export interface ObjectName {
  readonly dir: string;
  readonly object: string;
}

export class StoredFiles {
  readonly #turns = new Lanes();

  constructor(
    private readonly disk: Disk,
    private readonly root: string,
  ) {}

  folderOf({ dir, object }: ObjectName): string {
    return filesFolder(this.root, dir, object);
  }

  pathOf(owner: ObjectName, name: string): string {
    checkFileName(name);
    return join(this.folderOf(owner), name);
  }

  /** Every change to an object's files takes its turn here; the methods below must be called in it. */
  inTurn<Result>(owner: ObjectName, change: () => Promise<Result>): Promise<Result> {
    return this.#turns.run(this.folderOf(owner), change);
  }

  /** Turns are always taken in one order, so two changes cannot wait for each other. */
  inTurns<Result>(owners: readonly ObjectName[], change: () => Promise<Result>): Promise<Result> {
    const folders = [...new Set(owners.map((owner) => this.folderOf(owner)))].sort();
    const take = async (taken: number): Promise<Result> =>
      taken === folders.length
        ? change()
        : this.#turns.run(folders[taken], () => Promise.resolve(taken + 1).then(take));
    return take(0);
  }

  /** Runs a read that a change in between can make look like damage, and if it does, once more in the object's turn. */
  async readSteadily<Result>(owner: ObjectName, read: () => Promise<Result>): Promise<Result> {
    try {
      return await read();
    } catch (error) {
      if (toFailure(error).code !== 'data_damaged') throw error;
      return this.inTurn(owner, read);
    }
  }

  async put(owner: ObjectName, name: string, content: Buffer): Promise<void> {
    const [folder, path] = [this.folderOf(owner), this.pathOf(owner, name)];
    const version = versionOf({ bytes: content.length, checksum: checksumOfAll([content]) });
    for (const needed of [folder, checksumsFolderOf(folder)]) this.disk.makeFolder(needed);
    // After a kill, the file's present state may not be durable, and an earlier one would not pass the new list.
    await Promise.all([this.disk.syncFolder(folder), this.#syncParents(folder)]);
    await writeVersions(this.disk, checksumPathOf(path), [...new Set([...this.#versionsNow(path), version])]);
    // Any name may be a stored file's, so the draft stands outside of their folder.
    await replaceFile(this.disk, path, [content], join(dirname(folder), '.draft-file'));
    await writeVersions(this.disk, checksumPathOf(path), [version]).catch((error) => {
      // The file is stored, and passes the list as it is.
      if (!isOutOfRoom(error)) throw error;
    });
  }

  /** Whether there is such a file, or should be. */
  isKnown(owner: ObjectName, name: string): boolean {
    const path = this.pathOf(owner, name);
    if (this.disk.sizeOf(path) !== undefined) return true;
    return this.disk.exists(checksumPathOf(path)) && !this.#versionsNow(path).includes('absent');
  }

  /** The checksum goes first, which needs no room on the disk. */
  async delete(owner: ObjectName, name: string): Promise<void> {
    const path = this.pathOf(owner, name);
    for (const gone of [checksumPathOf(path), path]) await this.#remove(gone);
  }

  /** Puts a folder of synced files in the place of the object's. */
  async replaceAll(owner: ObjectName, replacement: string, files: readonly CopiedFile[]): Promise<void> {
    const folder = this.folderOf(owner);
    await this.#remove(checksumsFolderOf(folder));
    for (const path of [folder, this.#markOf(owner)]) this.disk.remove(path);
    this.disk.rename(replacement, folder);
    if (files.length > 0) this.disk.makeFolder(checksumsFolderOf(folder));
    await this.#syncParents(folder);
    for (const file of files)
      await writeVersions(this.disk, checksumPathOf(join(folder, file.name)), [versionOf(file)]);
  }

  /**
   * Runs the drop of objects, and then removes their files. A crash may come in between, so a mark goes first, by
   * which `clearDropped` knows that they are not for the next object of that name.
   */
  async dropWith<Result>(owners: readonly ObjectName[], drop: () => Promise<Result>): Promise<Result> {
    for (const owner of owners) {
      if (this.disk.exists(this.folderOf(owner))) await replaceFile(this.disk, this.#markOf(owner), []);
    }
    const result = await drop();
    for (const owner of owners) await this.clearDropped(owner);
    return result;
  }

  /** Only while there is no such object. */
  async clearDropped(owner: ObjectName): Promise<void> {
    const mark = this.#markOf(owner);
    if (!this.disk.exists(mark)) return;
    for (const path of [checksumsFolderOf(this.folderOf(owner)), this.folderOf(owner), mark]) await this.#remove(path);
  }

  #markOf(owner: ObjectName): string {
    return droppedMarkOf(this.folderOf(owner));
  }

  /** Damage must not stand in the way of replacing or deleting a file. */
  #versionsNow(path: string): readonly FileVersion[] {
    const { disk } = this;
    if (!disk.exists(path) && !disk.exists(checksumPathOf(path))) return ['absent'];
    return unlessDamaged(() => readVersions(disk, path)) ?? ['unchecked'];
  }

  async #remove(path: string): Promise<void> {
    this.disk.remove(path);
    if (this.disk.exists(dirname(path))) await this.disk.syncFolder(dirname(path));
  }

  async #syncParents(folder: string): Promise<void> {
    await Promise.all([dirname(folder), dirname(dirname(folder))].map((parent) => this.disk.syncFolder(parent)));
  }
}
