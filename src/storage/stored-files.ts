/** The files that clients store with an object: plain files in its `files` folder, each replaced whole or not at all. */
import { dirname, join } from 'node:path';
import { checkFileName } from '../values/names.js';
import { type Disk, replaceFile } from './disk.js';
import { Lanes } from './lane.js';
import { filesFolder } from './paths.js';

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

  async put(owner: ObjectName, name: string, content: Buffer): Promise<void> {
    const folder = this.folderOf(owner);
    this.disk.makeFolder(folder);
    // Any name may be a stored file's, so the draft stands outside of their folder.
    await replaceFile(this.disk, this.pathOf(owner, name), [content], join(dirname(folder), '.draft-file'));
    await this.#syncParents(folder);
  }

  async delete(owner: ObjectName, name: string): Promise<void> {
    this.disk.remove(this.pathOf(owner, name));
    await this.disk.syncFolder(this.folderOf(owner));
  }

  /** Puts a folder of synced files in the place of the object's. */
  async replaceAll(owner: ObjectName, replacement: string): Promise<void> {
    const folder = this.folderOf(owner);
    for (const path of [folder, this.#markOf(owner)]) this.disk.remove(path);
    this.disk.rename(replacement, folder);
    await this.#syncParents(folder);
  }

  /**
   * Runs the drop of an object, and then removes its files. A crash may come in between, so a mark goes first, by
   * which `clearDropped` knows that they are not for the next object of that name.
   */
  async dropWith(owner: ObjectName, drop: () => Promise<void>): Promise<void> {
    if (this.disk.exists(this.folderOf(owner))) await replaceFile(this.disk, this.#markOf(owner), []);
    await drop();
    await this.clearDropped(owner);
  }

  /** Only while there is no such object. */
  async clearDropped(owner: ObjectName): Promise<void> {
    const mark = this.#markOf(owner);
    if (!this.disk.exists(mark)) return;
    for (const path of [this.folderOf(owner), mark]) {
      this.disk.remove(path);
      await this.disk.syncFolder(dirname(mark));
    }
  }

  #markOf(owner: ObjectName): string {
    return join(dirname(this.folderOf(owner)), '.dropped');
  }

  async #syncParents(folder: string): Promise<void> {
    await Promise.all([dirname(folder), dirname(dirname(folder))].map((parent) => this.disk.syncFolder(parent)));
  }
}
