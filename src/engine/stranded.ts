/**
 * Tenants that have commits in the journal, and a manifest too damaged to replay them on. They serve nothing until a
 * repair. Their commits are written again into each new segment, so that the old ones can still be released.
 */

import { ShardwellError } from '../base/errors.js';
import { DamageError } from '../storage/file-format.js';
import type { Log } from '../storage/host.js';
import type { CommitRecord } from '../storage/journal/commit-record.js';
import type { Journal } from '../storage/journal/journal.js';
import { endsCommit } from '../storage/journal/whole-commits.js';
import type { Tenant } from './tenant.js';

export class StrandedTenants {
  readonly #tenants = new Map<string, { readonly damage: DamageError; readonly records: CommitRecord[] }>();

  constructor(private readonly log: Log) {}

  get isEmpty(): boolean {
    return this.#tenants.size === 0;
  }

  /** Even if its manifest has been put back meanwhile, since it would lack these commits. */
  refuse(name: string): void {
    const stranded = this.#tenants.get(name);
    if (stranded !== undefined) throw stranded.damage;
  }

  /** Nothing, if the tenant cannot be opened; the record is then kept. */
  openOrKeep(name: string, record: CommitRecord, open: (name: string) => Tenant): Tenant | undefined {
    const records = this.#tenants.get(name)?.records;
    if (records !== undefined) {
      const last = records[records.length - 1];
      if (record.commit > last.commit || (record.commit === last.commit && !endsCommit(last))) records.push(record);
      return undefined;
    }
    try {
      return open(name);
    } catch (damage) {
      if (!(damage instanceof DamageError)) throw damage;
      this.log('error', `[${name}] is out of service, and its commits stay in the journal: ${damage.message}`);
      this.#tenants.set(name, { damage, records: [record] });
      return undefined;
    }
  }

  /** Resolves once the journal's current segment holds all their commits durably. */
  async carryForward(journal: Journal): Promise<void> {
    if (this.isEmpty) return;
    let frame = 0;
    for (const { records } of this.#tenants.values()) for (const record of records) frame = journal.append(record);
    await journal.drain();
    if (journal.durableSequence < frame) throw new ShardwellError('write_failed', 'the journal could not be written');
    // They must not count towards the next checkpoint, which would then never end.
    journal.bytesInSegment = 0;
  }
}
