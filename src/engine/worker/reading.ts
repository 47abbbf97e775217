/** How a worker runs a read: at its snapshot, after the writes that it must see, and in its transaction's turn. */

import { ShardwellError } from '../../base/errors.js';
import type { Schema } from '../../catalog/schema.js';
import { Budget } from '../../exec/budget.js';
import type { QueryContext } from '../../exec/context.js';
import type { Reading } from '../threads/messages.js';
import type { TenantStore } from './tenant-store.js';

/** Release its budget when done. Without a schema, it has the table's own. */
export function queryContext(
  store: TenantStore,
  reading: Omit<Reading, 'queued' | 'tenant' | 'definition'>,
  schema?: Schema,
): QueryContext {
  const { tableId, snapshot, nowMs, timeoutMs, ticket } = reading;
  const { columns, pacer, options } = store.worker;
  const table = store.table(tableId);
  const context = {
    table,
    schema: schema ?? table.schema,
    changedAfter: undefined,
    columns,
    snapshot,
    nowMs,
    overlay: undefined,
    reads: undefined,
    pace: table.guard(pacer.pace(store.name, timeoutMs)),
    budget: new Budget(options.queryBufferBytes / options.workers, store.budget),
    rowCost: options.tuning.rowCost,
  };
  return ticket === undefined ? context : store.workspace(ticket.id).enter(context, ticket);
}

/** Runs `work` once the worker holds all that the reading must see. */
export async function inReadingTurn<Answer>(
  store: TenantStore,
  { queued, ticket }: Reading,
  work: () => Promise<Answer>,
): Promise<Answer> {
  // Its place among the writes is taken now, whatever else it waits for.
  const caughtUp = queued && !store.writes.isIdle ? store.writes.run(() => undefined) : undefined;
  const run = async (): Promise<Answer> => {
    if (caughtUp !== undefined) await caughtUp;
    // What it waited for may never have been applied.
    if (queued && store.lacksReplay) throw new ShardwellError('unavailable', 'The engine is restarting');
    // Many short reads in one message are long work too.
    if (store.pace.due()) await store.pace.pause();
    return work();
  };
  return ticket === undefined ? run() : store.workspace(ticket.id).turns.run(run);
}

export function runRead<Answer>(
  store: TenantStore,
  reading: Reading,
  run: (context: QueryContext) => Answer | Promise<Answer>,
): Promise<Answer> {
  const schema = store.schemaFor(reading);
  return inReadingTurn(store, reading, async () => {
    const context = queryContext(store, reading, schema);
    try {
      const answer = await run(context);
      // A read of the past is not safe from a compaction that had begun, and would just miss the keys that are gone.
      context.table.checkHorizon(reading.snapshot);
      return answer;
    } finally {
      context.budget.release();
    }
  });
}
