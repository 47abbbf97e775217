/** A bulk write from its preparing to its finish, during which it holds the tenant's queue of writes. */
import type { QueryContext } from '../../query/context.js';
import type { Pace } from '../../storage/pacer.js';
import { NO_BYTES } from '../../values/bytes.js';
import { assert } from '../../values/errors.js';
import type { Operand } from '../../values/table.js';
import type { Applied, BulkChange, Resolved } from '../messages.js';
import { type Resolution, resolveChange, type Survey, surveyWhere } from './bulk-writes.js';
import { claimsOf } from './claims.js';
import type { PendingEntries, Stamp } from './pending-entries.js';

export class OpenBulk {
  #survey: Survey | undefined;
  #pending: PendingEntries | undefined;

  constructor(
    private readonly context: QueryContext,
    private readonly stamp: Stamp,
    private readonly uniques: readonly Operand[],
    readonly release: () => void,
  ) {}

  async prepare(change: BulkChange): Promise<Resolved> {
    if (change.kind !== 'where') return this.#report(await resolveChange(this.context, change));
    this.#survey = await surveyWhere(this.context, change);
    return { matches: this.#survey.matches, matched: 0, growthBytes: 0, rejected: [], claims: NO_BYTES };
  }

  async resolve(quotas: ReadonlyMap<number, number>): Promise<Resolved> {
    assert(this.#survey !== undefined, 'only a change by filter has a second step');
    return this.#report(await this.#survey.resolve(quotas));
  }

  async apply(dropped: readonly number[], pace: Pace): Promise<Applied> {
    assert(this.#pending !== undefined, 'a bulk write is resolved before it is applied');
    const applied = await (await this.#pending.without(new Set(dropped), pace)).apply(this.stamp, pace);
    this.context.table.appliedCommit = this.stamp.commit;
    return applied;
  }

  async #report({ pending, ...found }: Resolution): Promise<Resolved> {
    this.#pending = pending;
    return {
      ...found,
      matches: [],
      growthBytes: pending.growthBytes,
      claims: await claimsOf(this.context, pending.bytes, this.uniques),
    };
  }
}
