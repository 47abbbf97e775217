/** A bulk write from its preparing to its finish. */

import { NO_BYTES } from '../../base/bytes.js';
import { assert } from '../../base/errors.js';
import type { Operand } from '../../catalog/table.js';
import type { QueryContext } from '../../exec/context.js';
import type { Pace } from '../../storage/pacer.js';
import type { Applied, BulkChange, Resolved } from '../threads/messages.js';
import { type Resolution, resolveChange, type Survey, surveyWhere } from './bulk-writes.js';
import { claimsOf } from './claims.js';
import type { PendingEntries } from './pending-entries.js';

export class OpenBulk {
  #survey: Survey | undefined;
  #pending: readonly PendingEntries[] | undefined;

  constructor(
    private readonly context: QueryContext,
    private readonly uniques: readonly Operand[],
    /** Of a transaction, whose overlay then takes the entries. */
    private readonly step: number | undefined,
  ) {}

  async prepare(change: BulkChange): Promise<Resolved> {
    if (change.kind !== 'where') return this.#report(await resolveChange(this.context, change));
    this.#survey = await surveyWhere(this.context, change);
    return { matches: this.#survey.matches, matched: 0, growthBytes: 0, rejected: [], claims: NO_BYTES };
  }

  async resolve(quotas: ReadonlyMap<number, number>): Promise<Resolved> {
    assert(this.#survey !== undefined, 'only a change by filter has a second step');
    const resolution = await this.#survey.resolve(quotas);
    return {
      ...(await this.#report(resolution)),
      hashes: this.step === undefined ? undefined : resolution.pending[0].hashes,
    };
  }

  async apply(dropped: readonly number[], pace: Pace): Promise<Applied[]> {
    assert(this.#pending !== undefined, 'a bulk write is resolved before it is applied');
    const { context, step } = this;
    const { overlay, snapshot, nowMs } = context;
    const applied: Applied[] = [];
    for (const piece of this.#pending) {
      const kept = await piece.without(new Set(dropped), pace);
      if (overlay !== undefined && step !== undefined) applied.push(await kept.stage({ ...context, overlay }, step));
      else applied.push(await kept.apply({ commit: snapshot + 1, timeMs: nowMs }, pace));
    }
    return applied;
  }

  async #report({ pending, ...found }: Resolution): Promise<Resolved> {
    assert(pending.length <= 1 || this.uniques.length === 0, 'records that claim values come in one piece');
    this.#pending = pending;
    return {
      ...found,
      matches: [],
      growthBytes: pending.reduce((total, { growthBytes }) => total + growthBytes, 0),
      claims: await claimsOf(this.context, pending.at(0)?.bytes ?? NO_BYTES, this.uniques),
    };
  }
}
