/**
 * A disk in memory that keeps only what was synced for certain. At a power cut each other write is kept, lost or torn
 * by the sector, and each change to a folder is kept or lost, all independently of each other.
 */
import { basename, dirname } from 'node:path';
import type { Random } from '../support/random.js';
import { Tally } from './tally.js';

const SECTOR_BYTES = 512;

function diskError(code: string, path: string) {
  return Object.assign(new Error(`${code}: ${path}`), { code, syscall: 'simulated' });
}

/** A change is `{ position, bytes }`, or `{ length }` for a truncation. Contents are never changed in place. */
function applyToFile(content: Buffer, { position, bytes, length }) {
  const changed = Buffer.alloc(length ?? Math.max(content.length, position + bytes.length));
  content.copy(changed);
  bytes?.copy(changed, position);
  return changed;
}

/** A change lists names with their new nodes, or with nothing; a rename is one change of two names. */
function applyToFolder(entries: Map<string, Node>, change) {
  const changed = new Map(entries);
  for (const [name, node] of change) {
    if (node === undefined) changed.delete(name);
    else changed.set(name, node);
  }
  return changed;
}

class Node {
  current;
  unsynced = [];
  /** Whether reads show bytes that a failed sync has dropped, and that no later one will write. */
  hasPhantoms = false;

  constructor(public durable) {
    this.current = durable;
  }

  get isFolder() {
    return this.durable instanceof Map;
  }

  apply(content, change) {
    return this.isFolder ? applyToFolder(content, change) : applyToFile(content, change);
  }

  change(change) {
    this.current = this.apply(this.current, change);
    this.unsynced.push(change);
  }

  /** Returns a function that makes the changes so far durable, and not those made after this call. */
  beginSync() {
    const last = this.unsynced.at(-1);
    const content = this.current;
    return () => {
      const changes = this.unsynced.splice(0, this.unsynced.indexOf(last) + 1);
      if (this.hasPhantoms) this.durable = changes.reduce(applyToFile, this.durable);
      else if (changes.length > 0) this.durable = content;
    };
  }

  /** As Linux does when a sync fails: the pages count as clean, written or not, and may stay in its cache. */
  dropDirtyPages(random: Random) {
    const sized = applyToFile(this.#partlyWritten(random), { length: this.current.length });
    [this.durable, this.unsynced, this.hasPhantoms] = [sized, [], true];
    if (random.chance(0.3)) this.current = this.durable;
  }

  afterPowerCut(random: Random, tally: Tally) {
    const content = this.#partlyWritten(random, tally);
    if (!this.isFolder) return new Node(content);
    return new Node(new Map([...content].map(([name, node]) => [name, node.afterPowerCut(random, tally)])));
  }

  #partlyWritten(random: Random, tally?: Tally) {
    let content = this.durable;
    const keptShare = random.pick([0, 0.5, 0.5, 1]);
    for (const change of this.unsynced) {
      const pieces = change.bytes !== undefined && random.chance(0.3) ? sectorsOf(change) : [change];
      const kept = pieces.filter(() => random.chance(keptShare));
      for (const piece of kept) content = this.apply(content, piece);
      if (kept.length < pieces.length) tally?.add(kept.length > 0 ? 'torn writes' : lossOf(change));
    }
    return content;
  }

  /** What the next process finds if only this one dies: all of it, and no more synced than it was. */
  afterKill(copies = new Map()) {
    if (copies.has(this)) return copies.get(this);
    const copyOf = (content) =>
      this.isFolder ? [...content].map(([name, node]) => [name, node?.afterKill(copies)]) : content;
    const copy = new Node(this.isFolder ? new Map(copyOf(this.durable)) : this.durable);
    copies.set(this, copy);
    copy.current = this.isFolder ? new Map(copyOf(this.current)) : this.current;
    copy.unsynced = this.unsynced.map(copyOf);
    copy.hasPhantoms = this.hasPhantoms;
    return copy;
  }

  *files(path: string) {
    if (!this.isFolder) yield { path, content: this.current };
    else for (const [name, node] of this.current) yield* node.files(`${path}/${name}`);
  }
}

function lossOf(change) {
  if (!Array.isArray(change)) return 'lost writes';
  return change.length === 2 ? 'lost renames' : 'lost creations and removals';
}

function sectorsOf({ position, bytes }) {
  const sectors = [];
  for (let at = 0; at < bytes.length; ) {
    const end = Math.min(bytes.length, at + SECTOR_BYTES - ((position + at) % SECTOR_BYTES));
    sectors.push({ position: position + at, bytes: bytes.subarray(at, end) });
    at = end;
  }
  return sectors;
}

export class FaultyDisk {
  /** Called before every change and sync. It may return an error code, with which that step then fails. */
  onStep: (action: string, path: string) => string | undefined = () => undefined;
  /** With this, a write that fails may leave its first bytes, and a sync that fails drops the dirty pages. */
  messyFailures: { random: Random; tally: Tally } | undefined;

  constructor(readonly top = new Node(new Map([['db', new Node(new Map())]]))) {}

  /** A folder is an object, and a file a buffer. All of it is durable. */
  static holding(top: object) {
    const nodeOf = (content) =>
      new Node(
        Buffer.isBuffer(content) ? content : new Map(Object.entries(content).map(([name, own]) => [name, nodeOf(own)])),
      );
    return new FaultyDisk(nodeOf(top));
  }

  afterPowerCut(random: Random, tally = new Tally()) {
    return new FaultyDisk(this.top.afterPowerCut(random, tally));
  }

  files(): { path: string; content: Buffer }[] {
    return [...this.top.files('')];
  }

  flipBit(path: string, offset: number, bit: number) {
    const node = this.#existing(path);
    for (const version of ['current', 'durable']) {
      node[version] = Buffer.from(node[version]);
      node[version][offset] ^= 1 << bit;
    }
  }

  afterKill() {
    return new FaultyDisk(this.top.afterKill());
  }

  /** One thread's access. `later` runs an action when the simulation chooses to; a dead thread can do nothing. */
  connect(later: (action: () => void) => void, isAlive = () => true) {
    const step = (action: string, path: string, leaveMess = () => {}) => {
      if (!isAlive()) throw diskError('EBADF', path);
      const code = this.onStep(action, path);
      if (code === undefined) return;
      if (this.messyFailures !== undefined) leaveMess();
      throw diskError(code, path);
    };
    const inBackground = (action: () => void) => new Promise<void>((resolve) => later(resolve)).then(action);
    const sync = (node: Node, path: string) => {
      const finish = node.beginSync();
      return inBackground(() => {
        step('sync', path, () => this.#dropDirtyPages(node));
        finish();
      });
    };
    const change = (action: string, path: string, node: Node, what) => {
      step(action, path, () => this.#writeShort(node, what));
      node.change(what);
    };
    const setEntry = (action: string, path: string, node?: Node) =>
      change(action, path, this.#existing(dirname(path)), [[basename(path), node]]);
    const makeFolder = (path: string) => {
      if (this.#find(path) !== undefined) return;
      makeFolder(dirname(path));
      setEntry('makeFolder', path, new Node(new Map()));
    };
    return {
      exists: (path: string) => this.#find(path) !== undefined,
      sizeOf: (path: string) => (this.#find(path)?.isFolder === false ? this.#find(path).current.length : undefined),
      list: (path: string) => (this.#find(path)?.isFolder ? [...this.#find(path).current.keys()].sort() : []),
      makeFolder,
      remove: (path: string) => this.#find(path) && setEntry('remove', path),
      rename: (from: string, to: string) => {
        const [gone, named] = [
          [basename(from), undefined],
          [basename(to), this.#existing(from)],
        ];
        const isLocal = dirname(from) === dirname(to);
        change('rename', to, this.#existing(dirname(to)), isLocal ? [gone, named] : [named]);
        if (!isLocal) this.#existing(dirname(from)).change([gone]);
      },
      syncFolder: async (path: string) => sync(this.#existing(path), path),
      open: (path: string, mode: string) => {
        if (mode === 'create' && this.#find(path) === undefined) setEntry('create', path, new Node(Buffer.alloc(0)));
        const node = this.#existing(path);
        const truncate = (length: number) => change('truncate', path, node, { length });
        const write = (bytes: Buffer, position: number) =>
          change('write', path, node, { position, bytes: Buffer.from(bytes) });
        if (mode === 'create' && node.current.length > 0) truncate(0);
        return {
          read: (target, start, length, position) =>
            position >= node.current.length ? 0 : node.current.copy(target, start, position, position + length),
          write: (source, start, length, position) => write(source.subarray(start, start + length), position),
          writeInBackground: (chunks, position) => inBackground(() => write(Buffer.concat(chunks), position)),
          size: () => node.current.length,
          truncate,
          sync: () => sync(node, path),
          close() {},
        };
      },
    };
  }

  #writeShort(node: Node, { position, bytes }) {
    const { random, tally } = this.messyFailures;
    const end = position + random.below(bytes?.length ?? 0);
    // Room runs out at the end of a block, never amid a sector that the file has already.
    const length = (end < node.current.length ? end - (end % SECTOR_BYTES) : end) - position;
    if (!(length > 0)) return;
    node.change({ position, bytes: bytes.subarray(0, length) });
    tally.add('short writes');
  }

  #dropDirtyPages(node: Node) {
    if (node.isFolder || node.unsynced.length === 0) return;
    node.dropDirtyPages(this.messyFailures.random);
    this.messyFailures.tally.add('failed syncs that dropped pages');
  }

  #find(path: string): Node | undefined {
    const names = path.split('/').filter(Boolean);
    return names.reduce((node, name) => (node?.isFolder ? node.current.get(name) : undefined), this.top);
  }

  #existing(path: string) {
    const node = this.#find(path);
    if (node === undefined) throw diskError('ENOENT', path);
    return node;
  }
}
