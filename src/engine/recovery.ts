/**
 * Brings the tenants from their checkpoints up to the end of the journal. Nothing that a later recovery needs is
 * changed until a new checkpoint is durable, so a recovery that is itself killed simply runs again.
 */

import { ByteWriter } from '../base/bytes.js';
import { isOutOfRoom } from '../base/errors.js';
import { DamageError } from '../storage/file-format.js';
import type { AccessChange, CommitRecord } from '../storage/journal/commit-record.js';
import { type CommitPart, checkContinuity } from '../storage/journal/commit-record.js';
import type { Frame } from '../storage/journal/journal-format.js';
import { type JournalHead, readJournal, UNOBSERVED } from '../storage/journal/journal-format.js';
import { endsCommit, WholeCommits } from '../storage/journal/whole-commits.js';
import { journalFolder } from '../storage/paths.js';
import { Entry } from '../storage/shard/entry.js';
import { shardOf } from '../storage/shard/key-hash.js';
import { ownerOf } from './options.js';
import type { Runtime } from './runtime.js';
import type { StrandedTenants } from './stranded.js';
import type { TableData } from './tables/table-data.js';
import type { Tenant } from './tenant.js';

const BATCH_BYTES = 8 * 2 ** 20;

/** A commit of the journal, and where it stands. */
export interface JournalledCommit {
  readonly frame: Frame;
  readonly record: CommitRecord;
}

export interface Replayed {
  readonly tenants: Set<Tenant>;
  /** By tenant: the commits that were put off. The journal must be kept until those have had a checkpoint. */
  readonly deferred: Map<string, JournalledCommit[]>;
  /** Those of no tenant's. */
  readonly accessChanges: readonly AccessChange[];
  readonly nextSequence: number;
  readonly lastFrame: Frame | undefined;
}

/** Each tenant costs some milliseconds, so beyond the first `mostTenants` their commits are only set aside. */
export async function replayJournal(
  runtime: Runtime,
  head: JournalHead,
  tenantNamed: (name: string) => Tenant,
  mostTenants: number,
  stranded: StrandedTenants,
): Promise<Replayed> {
  const { disk, log } = runtime.host;
  const frames = readJournal(disk, journalFolder(runtime.options.root), head, {
    onDamage(damage) {
      throw damage;
    },
    onTornTail: (path, offset) => log('warn', `cut a torn, unacknowledged write from ${path} at offset ${offset}`),
  });
  const commits = new WholeCommits(() => readJournal(disk, journalFolder(runtime.options.root), head, UNOBSERVED));
  const replay = new Replay(runtime);
  const tenants = new Map<string, Tenant>();
  const deferred = new Map<string, JournalledCommit[]>();
  const accessChanges: AccessChange[] = [];
  let lastFrame: Frame | undefined;
  try {
    for (let next = frames.next(); ; next = frames.next()) {
      if (next.done) {
        await replay.flush();
        return { tenants: new Set(tenants.values()), deferred, accessChanges, nextSequence: next.value, lastFrame };
      }
      lastFrame = next.value;
      for (const record of commits.recordsOf(next.value)) {
        const name = record.tenant.toString();
        if (name === '') {
          accessChanges.push(...record.changes.filter((change) => change.kind === 'access'));
          continue;
        }
        const due = deferred.get(name) ?? [];
        due.push({ frame: next.value, record });
        if (!tenants.has(name) && tenants.size >= mostTenants && mayWait(record)) {
          deferred.set(name, due);
          continue;
        }
        deferred.delete(name);
        for (const commit of due) {
          const tenant = stranded.openOrKeep(name, commit.record, tenantNamed);
          if (tenant === undefined) continue;
          if (!tenants.has(name)) await tenant.store().catch(unlessOutOfRoom);
          tenants.set(name, tenant);
          const waits = replay.take(tenant, commit);
          if (waits.length > 0) await Promise.all(waits);
        }
      }
    }
  } finally {
    frames.return(0);
  }
}

/** A large commit is not held in memory, and a token is judged before its tenant is opened. */
function mayWait({ piece, changes }: CommitRecord): boolean {
  return piece === undefined && !changes.some(({ kind }) => kind === 'access');
}

/** The checkpoint that ends a recovery tries again, and reads need not wait for that. */
function unlessOutOfRoom(error: unknown): void {
  if (!isOutOfRoom(error)) throw error;
}

/** Brings a tenant's catalog up to date at once. Its workers get the records before any request that follows. */
export function replayDeferred(runtime: Runtime, tenant: Tenant, commits: readonly JournalledCommit[]): void {
  const replay = new Replay(runtime);
  const watch = (waits: Promise<void>[]): void => void Promise.all(waits).catch((error) => runtime.fail(error));
  // Even a manifest that holds them all may be one that a killed process never synced.
  tenant.wantsCheckpoint = true;
  for (const commit of commits) watch(replay.take(tenant, commit));
  watch([replay.flush()]);
}

/** Gathers entries by table and worker, so that a journal of many small commits is applied in few calls. */
class Replay {
  #bytes = 0;
  readonly #batches = new Map<TableData, { readonly entries: ByteWriter[]; commit: number }>();
  readonly #entry = new Entry();

  constructor(private readonly runtime: Runtime) {}

  /** Takes effect at once, as far as the order of things goes. Returns what the workers have been given to do. */
  take(tenant: Tenant, { frame, record }: JournalledCommit): Promise<void>[] {
    // The commits of a tenant that was stranded may stand in the journal twice.
    if (record.commit <= tenant.commits.journalled) return [];
    checkContinuity(frame, record, tenant.commits.journalled);
    const flushes = record.changes.some(({ kind }) => kind !== 'sequence') || this.#bytes >= BATCH_BYTES;
    const waits = flushes ? [this.flush()] : [];
    if (record.changes.length > 0) waits.push(tenant.apply(record.changes, record));
    for (const part of record.parts) {
      const table = tenant.tables.byId(part.tableId);
      if (table === undefined) throw new DamageError(frame.path, frame.offset, 'a commit writes to an unknown table');
      this.#add(table, part, record.commit);
    }
    if (endsCommit(record)) tenant.commits.skipTo(record.commit);
    return waits;
  }

  #add(table: TableData, { tableId, bytes, start, end }: CommitPart, commit: number): void {
    table.open();
    const { links } = this.runtime;
    const batch = this.#batches.get(table) ?? { entries: links.map(() => new ByteWriter()), commit };
    this.#batches.set(table, batch);
    batch.commit = commit;
    for (let at = start; at < end; at = this.#entry.end) {
      const shard = shardOf(this.#entry.at(bytes, at).hash, table.definition.splits);
      batch.entries[ownerOf(tableId, shard, links.length)].range(bytes, at, this.#entry.end);
    }
    this.#bytes += end - start;
  }

  async flush(): Promise<void> {
    const calls = [...this.#batches].flatMap(([table, { entries: writers, commit }]) => {
      return this.runtime.links.map((link, worker) => {
        const entries = writers[worker].take();
        return table.replay(link, entries, commit);
      });
    });
    this.#batches.clear();
    this.#bytes = 0;
    await Promise.all(calls);
  }
}
