/** One definition of a table, which never changes. Plans are made from it, and it sends them to the workers. */

import type { Schema } from '../../catalog/schema.js';
import { fieldsOf, type Operand, type TableDefinition } from '../../catalog/table.js';
import type { PartialAggregate } from '../../exec/aggregate/aggregate.js';
import { findShared, type ListedRows, type Listing, MAX_SHARED_SHARDS } from '../../exec/paths/shared-find.js';
import type { AggregatePlan, Filter, FindPlan, LookupPlan, RankedRows } from '../../plan/plan.js';
import { historyUnavailable, type Moment } from '../../storage/moment.js';
import type { RowBuilder } from '../../types/row.js';
import { BulkCommit, type BulkOutcome, type BulkWrite } from '../commit/bulk-commit.js';
import { type Key, Operation } from '../commit/mutation.js';
import { lockIdOf } from '../locks/table-locks.js';
import type { Caller, View } from '../runtime.js';
import { allEnded } from '../snapshots.js';
import type { Read, Reading } from '../threads/messages.js';
import type { WorkerLink } from '../threads/worker-link.js';
import type { TableData } from './table-data.js';

export class Table {
  readonly definition: TableDefinition;
  /** The operands that must stay unique. */
  readonly uniques: readonly Operand[];
  readonly lockId: string;

  constructor(
    readonly data: TableData,
    readonly schema: Schema = data.schema,
  ) {
    this.definition = schema.definition;
    this.uniques = this.definition.indexes.filter(({ unique }) => unique).map(({ operand }) => operand);
    this.lockId = lockIdOf(this.definition.name);
  }

  /** With `onlyKey`, only that key's owner is asked. */
  lookUp(caller: Caller, plan: LookupPlan, onlyKey?: Key): Promise<RankedRows[]> {
    const { links } = this.data.runtime;
    const asked = onlyKey === undefined ? links : [links[this.data.ownerOf(onlyKey)]];
    return this.read(caller, plan, (link, read) => link.call('lookUp', read), asked);
  }

  async count(caller: Caller, filter: Filter): Promise<number> {
    const counts = await this.read(caller, filter, (link, read) => link.call('count', read));
    return counts.reduce((total, count) => total + count);
  }

  find(caller: Caller, plan: FindPlan): Promise<RankedRows[]> {
    return this.read(caller, plan, (link, read) => link.call('find', read));
  }

  /** Answers from the workers' shared memory, on this thread, if it can. */
  findCached(caller: Caller, plan: FindPlan, listing: Listing): ListedRows | undefined {
    const { data } = this;
    const { host, findBudget } = data.runtime;
    const shards = findBudget.isSpent || this.schema !== data.schema ? undefined : data.quietShards(caller);
    if (shards === undefined || shards.length > MAX_SHARED_SHARDS) return undefined;
    const now = { commit: data.commits.settled, timeMs: host.clock.now() };
    const found = findShared(this.schema, shards, now, plan, listing);
    if (found !== undefined) findBudget.spend(shards.length + found.visitedRows);
    return found;
  }

  aggregate(caller: Caller, plan: AggregatePlan): Promise<PartialAggregate[]> {
    return this.read(caller, plan, (link, read) => link.call('aggregate', read));
  }

  /** One atomic commit across all workers. */
  async writeBulk({ session, timeoutMs }: Caller, write: BulkWrite): Promise<BulkOutcome> {
    const { data, schema } = this;
    data.open();
    return data.commits.run((commit) => {
      data.enter(commit);
      return new BulkCommit(data, schema, this.#readingBefore(commit, timeoutMs), { commit }).run(write);
    }, session);
  }

  /** The operands that must stay unique, of those that a write can change. An update gives its patch. */
  uniquesTouchedBy(operation: Operation, patch?: RowBuilder): readonly Operand[] {
    if (operation === Operation.delete) return [];
    // A longer life can bring a record back beside its twin.
    if (operation !== Operation.update || patch === undefined || patch.expiryMs !== undefined) return this.uniques;
    const isGiven = (id: number): boolean =>
      patch.layout.places.some((place) => place.field.id === id && patch.has(place));
    return this.uniques.filter((operand) => fieldsOf(operand).some(isGiven));
  }

  /** Asks the workers, all at one commit. */
  read<Plan, Answer>(
    caller: Caller,
    plan: Plan,
    ask: (link: WorkerLink, read: Read<Plan>) => Promise<Answer>,
    links = this.data.runtime.links,
  ): Promise<Answer[]> {
    const { timeoutMs } = caller;
    return this.data.snapshots.viewFor(caller, async (view) => {
      const read = { ...this.readingAt(view, timeoutMs, links), plan };
      this.data.reads++;
      try {
        return await allEnded(links.map((link) => ask(link, read)));
      } finally {
        this.data.reads--;
      }
    });
  }

  /** It must be sent before anything else runs, or while the table is locked against changes of its definition. */
  readingAt(view: View, timeoutMs: number, links = this.data.runtime.links): Reading {
    const { data } = this;
    data.open();
    const ticket = view.enter?.(data.address.tableId, links);
    const snapshot = ticket?.snapshot ?? view.snapshot;
    const { since, origin } = data.past;
    if (snapshot < since.commit && origin !== 'created') {
      throw historyUnavailable(this.definition.name, snapshot, since.commit);
    }
    return {
      tenant: data.address.tenant,
      tableId: data.address.tableId,
      snapshot,
      definition: this.#definitionToSend,
      queued: view.unsettled || !data.isCaughtUp,
      nowMs: view.nowMs,
      timeoutMs,
      ticket,
    };
  }

  /** For the workers while they hold their queues for the commit: their state is then exactly the one before it. */
  #readingBefore({ commit, timeMs }: Moment, timeoutMs: number): Reading {
    const definition = this.#definitionToSend;
    return { ...this.data.address, snapshot: commit - 1, definition, queued: false, nowMs: timeMs, timeoutMs };
  }

  get #definitionToSend(): Reading['definition'] {
    if (this.schema === this.data.schema) return undefined;
    return this.schema === this.data.proposed ? 'proposed' : this.definition;
  }
}
