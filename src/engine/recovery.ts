/**
 * Brings the tenants from their checkpoints up to the end of the journal. Nothing that a later recovery needs is
 * changed until a new checkpoint is durable, so a recovery that is itself killed simply runs again.
 */

import { type CommitPart, checkContinuity, readCommitRecords } from '../storage/commit-record.js';
import { Entry } from '../storage/entry.js';
import { type JournalHead, readJournal } from '../storage/journal-format.js';
import { shardOf } from '../storage/key-hash.js';
import { journalFolder } from '../storage/paths.js';
import { ByteWriter } from '../values/bytes.js';
import { assert } from '../values/errors.js';
import { transferable } from './messages.js';
import { ownerOf } from './options.js';
import type { Runtime } from './runtime.js';
import type { Table } from './table.js';
import type { Tenant } from './tenant.js';

const BATCH_BYTES = 8 * 2 ** 20;

/** Returns the tenants that the journal names. */
export async function replayJournal(
  runtime: Runtime,
  head: JournalHead,
  tenantNamed: (name: string) => Tenant,
): Promise<Set<Tenant>> {
  const { disk, log } = runtime.host;
  const frames = readJournal(disk, journalFolder(runtime.options.root), head, {
    onDamage(damage) {
      throw damage;
    },
    onTornTail: (path, offset) => log('warn', `cut a torn, unacknowledged write from ${path} at offset ${offset}`),
  });
  const replay = new Replay(runtime);
  const tenants = new Set<Tenant>();
  for (const frame of frames) {
    for (const record of readCommitRecords(frame.payload)) {
      const tenant = tenantNamed(record.tenant.toString());
      if (!tenants.has(tenant)) await tenant.store();
      tenants.add(tenant);
      if (record.commit <= tenant.checkpointed) continue;
      checkContinuity(frame, record, tenant.commits.journalled);
      if (record.changes.some(({ kind }) => kind !== 'sequence') || replay.bytes >= BATCH_BYTES) await replay.flush();
      for (const change of record.changes) await tenant.apply(change, record.commit);
      for (const part of record.parts) replay.add(tenant, part, record.commit);
      tenant.commits.skipTo(record.commit);
    }
  }
  await replay.flush();
  return tenants;
}

/** Gathers entries by table and worker, so that a journal of many small commits is applied in few calls. */
class Replay {
  bytes = 0;
  readonly #batches = new Map<Table, { readonly entries: ByteWriter[]; commit: number }>();
  readonly #entry = new Entry();

  constructor(private readonly runtime: Runtime) {}

  add(tenant: Tenant, { tableId, bytes, start, end }: CommitPart, commit: number): void {
    const table = tenant.tableById(tableId);
    assert(table !== undefined, 'a commit writes to a table that exists');
    table.open();
    const { links } = this.runtime;
    const batch = this.#batches.get(table) ?? { entries: links.map(() => new ByteWriter()), commit };
    this.#batches.set(table, batch);
    batch.commit = commit;
    for (let at = start; at < end; at = this.#entry.end) {
      const shard = shardOf(this.#entry.at(bytes, at).hash, table.definition.splits);
      batch.entries[ownerOf(tableId, shard, links.length)].range(bytes, at, this.#entry.end);
    }
    this.bytes += end - start;
  }

  async flush(): Promise<void> {
    const calls = [...this.#batches].flatMap(([table, { entries: writers, commit }]) => {
      return this.runtime.links.map((link, worker) => {
        const entries = writers[worker].take();
        return link
          .call('replay', { ...table.address, entries, commit }, transferable(entries))
          .then((liveBytes) => table.onApplied(link, liveBytes));
      });
    });
    this.#batches.clear();
    this.bytes = 0;
    await Promise.all(calls);
  }
}
