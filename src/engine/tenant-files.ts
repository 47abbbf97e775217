/**
 * What one tenant's commits do outside of its tables: to stored files, and to the tokens of what they drop. Such a change
 * is pending from its commit until that is durable and the plain files have been changed. A checkpoint waits for this,
 * so the journal holds every change that the files may lack. The changes of a refused commit stay pending for good.
 */

import { join } from 'node:path';
import { ShardwellError, toFailure } from '../base/errors.js';
import { KeyedMutex } from '../base/mutex.js';
import { checkFileName } from '../base/names.js';
import type { AccessChange, Change, FileChange, PutFile } from '../storage/journal/commit-record.js';
import { filesFolder } from '../storage/paths.js';
import { StoredFiles } from '../storage/stored-files.js';
import type { Allowance } from './allowance.js';
import type { CommitQueue } from './commit/commit-queue.js';
import type { Runtime } from './runtime.js';
import { allEnded } from './snapshots.js';

/** No object has this name. */
const TOKENS = '';

interface Pending {
  readonly commit: number;
  readonly change: FileChange | AccessChange;
}

interface Owner {
  readonly runtime: Runtime;
  readonly name: string;
  readonly commits: CommitQueue;
  readonly allowance: Allowance;
}

export class TenantFiles {
  /** By object: requests that put or delete a file take turns here. */
  readonly turns = new KeyedMutex();
  /** By object, oldest first. */
  readonly #pending = new Map<string, Pending[]>();
  /** By object: whatever writes to its folder. */
  readonly #writing = new KeyedMutex();
  /** By object. */
  readonly #drafted = new Map<string, PutFile>();
  #isClosed = false;

  constructor(private readonly owner: Owner) {}

  get hasPending(): boolean {
    return this.#pending.size > 0;
  }

  of(object: string): StoredFiles {
    const { host, options } = this.owner.runtime;
    return new StoredFiles(host.disk, filesFolder(options.root, this.owner.name, object));
  }

  pathOf(object: string, name: string): string {
    checkFileName(name);
    return join(this.of(object).folder, name);
  }

  isPending(object: string): boolean {
    return this.#pending.has(object);
  }

  existFor(object: string): boolean {
    return this.isPending(object) || this.of(object).exist;
  }

  /** For the commit that drops these objects. */
  dropsOf(objects: readonly string[]): FileChange[] {
    return objects.filter((object) => this.existFor(object)).map((object) => ({ kind: 'dropFiles', object }));
  }

  /** Takes note of a commit's changes, as it is made or replayed. Tokens end at once, with their object. */
  note(changes: readonly Change[], commit: number): void {
    for (const change of changes) {
      if (change.kind !== 'access' && !('object' in change)) continue;
      if (change.kind === 'access') this.owner.runtime.access.suspendTokens(change);
      const key = change.kind === 'access' ? TOKENS : change.object;
      if (this.#pending.get(key)?.push({ commit, change }) === undefined) this.#pending.set(key, [{ commit, change }]);
    }
  }

  /** Before the put's commit, in the object's turn: a full disk then refuses only this request. */
  writeDraft(put: PutFile): Promise<void> {
    return this.#write(put.object, async () => {
      if (this.owner.commits.refusal !== undefined) throw this.owner.commits.refusal;
      this.#drafted.delete(put.object);
      await this.of(put.object).writeDraft(put);
      this.#drafted.set(put.object, put);
    });
  }

  /** Unless a commit has used it. */
  async removeDraft(object: string): Promise<void> {
    if (this.#drafted.delete(object)) await this.#write(object, async () => this.of(object).removeDraft());
  }

  /** Makes the changes of all commits so far. */
  async flush(keys = [...this.#pending.keys()]): Promise<void> {
    if (keys.length === 0) return;
    const { commits, runtime } = this.owner;
    // On a failed engine, the acknowledged commits are all that there will be.
    await commits.whenSettled().catch(() => {});
    const { settled } = commits;
    await runtime.whenDurable();
    await allEnded(keys.map((key) => this.#write(key, () => this.#apply(key, settled))));
  }

  /** After a commit, which stands whatever happens here: a recovery makes what is left of its changes. */
  async finish(keys?: string[]): Promise<void> {
    await this.flush(keys).catch((error) => this.owner.runtime.fail(error));
  }

  /** Resolves when the object's folder shows every acknowledged commit. */
  async whenCurrent(object: string): Promise<void> {
    if (!this.isPending(object)) return;
    await this.finish([object]);
    const due = this.#due(object, this.owner.commits.settled).flatMap(fileChangeOf);
    if (this.owner.commits.refusal === undefined || this.of(object).show(due)) return;
    throw new ShardwellError(
      'unavailable',
      `The files of [${object}] cannot be read until the disk takes writes again`,
    );
  }

  /** Runs a read that a change in between can make look like damage, and if it does, once more while none is made. */
  async read<Result>(object: string, read: () => Promise<Result>): Promise<Result> {
    await this.whenCurrent(object);
    try {
      return await read();
    } catch (error) {
      if (toFailure(error).code !== 'data_damaged') throw error;
      return this.#writing.run(object, read);
    }
  }

  /** Resolves once nothing here will touch the disk again. */
  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#writing.whenIdle();
  }

  #write(key: string, write: () => Promise<void>): Promise<void> {
    return this.#writing.run(key, async () => {
      if (this.#isClosed) throw new ShardwellError('unavailable', 'The engine is restarting');
      await write();
    });
  }

  #due(key: string, settled: number): Pending[] {
    return this.#pending.get(key)?.filter(({ commit }) => commit <= settled) ?? [];
  }

  async #apply(key: string, settled: number): Promise<void> {
    const due = this.#due(key, settled);
    for (const { change } of due) if (change.kind === 'access') await this.owner.runtime.access.endTokens(change);
    const changes = due.flatMap(fileChangeOf);
    if (changes.length > 0) await this.#applyToFiles(key, changes);
    const left = this.#pending.get(key)?.filter(({ commit }) => commit > settled) ?? [];
    if (left.length > 0) this.#pending.set(key, left);
    else this.#pending.delete(key);
  }

  async #applyToFiles(object: string, changes: readonly FileChange[]): Promise<void> {
    const drafted = this.#drafted.get(object);
    if (drafted !== undefined && changes.includes(drafted)) this.#drafted.delete(object);
    await this.of(object).apply(changes, drafted);
    if (changes.some(({ kind }) => kind === 'dropFiles' || kind === 'restoreFiles')) {
      this.owner.allowance.fileBytes = undefined;
    }
  }
}

function fileChangeOf({ change }: Pending): FileChange[] {
  return change.kind === 'access' ? [] : [change];
}
