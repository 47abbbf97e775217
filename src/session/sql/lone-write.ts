/**
 * The short cut for a statement that writes one row by its key, outside any transaction and with no constraint to test.
 * It reads at a snapshot, and its write is then a commit of its own, made only if the row is still as it was read.
 */

import { type ErrorCode, ShardwellError } from '../../base/errors.js';
import { singleAsBulk } from '../../engine/commit/bulk-commit.js';
import { Outcome as WriteOutcome } from '../../engine/commit/mutation.js';
import { encodedWrite, filledIn } from '../../engine/commit/single-batch.js';
import { whenFilesCounted } from '../../engine/file-usage.js';
import type { Caller } from '../../engine/runtime.js';
import type { Table } from '../../engine/tables/table.js';
import type { Handlers, ReadRequests, Requests, WriteRequests } from '../../sql/rpc.js';
import type { Outcome } from '../../sql/statement/task.js';
import type { Context } from '../context.js';
import type { CatalogCopy } from './catalog-copy.js';
import { bulkWriteOf, cachedColumns, readHandlers, reserveIn } from './table-handlers.js';

type Change = WriteRequests['write'][0];

/** A row that shrinks needs no room, and a twin may be news to ON CONFLICT. */
const DEPEND_ON_MORE: readonly ErrorCode[] = ['quota_exceeded', 'unique_violation'];
const ACCEPTED = { matched: 1, changed: 1, inserted: 0, rejected: [], result: undefined };

/** Nothing, if it has written nothing, and must run as a transaction: that waits, or says what is wrong. */
export async function writeAlone(
  context: Context,
  catalog: CatalogCopy,
  table: Table,
  reader: Caller,
  run: (answers: Partial<Handlers<Requests>>) => Promise<Outcome>,
): Promise<Outcome | undefined> {
  const { data } = table;
  const tenant = context.engine.tenant(data.address.tenant);
  const isOpen = (): boolean =>
    tenant.catalog.has(table) &&
    !tenant.isLockedFor(context.session, table) &&
    (tenant.exclusive.gate ?? whenFilesCounted(tenant)) === undefined;
  if (!isOpen()) return undefined;
  const changes: Change[] = [];
  const write = async (change: Change): Promise<typeof ACCEPTED> => {
    changes.push(change);
    return ACCEPTED;
  };
  const taken: { name: string; last: number; count: number }[] = [];
  const reserve: Handlers<WriteRequests>['reserve'] = async (wanted) => {
    const last = reserveIn(table, wanted);
    taken.push({ ...wanted, last });
    return last;
  };
  const written = await tenant.atOneCommit(reader, async (caller) => {
    const columns: Handlers<ReadRequests>['columns'] = async (request) =>
      // It may be of a later commit than the snapshot, and the write is then not made.
      cachedColumns(table, request.plan, (key) => data.getCached(reader, key)) ??
      readHandlers(context, catalog, caller).columns(request);
    const outcome = await run({ columns, write, reserve });
    if (changes.length === 0) return outcome;
    if (changes.length > 1 || !isOpen()) return undefined;
    try {
      return (await commit(caller, table, changes[0], caller.view.snapshot)) ? outcome : undefined;
    } catch (error) {
      if (error instanceof ShardwellError && DEPEND_ON_MORE.includes(error.code)) return undefined;
      throw error;
    }
  });
  // The transaction takes the same numbers, unless another write has taken later ones.
  for (const { name, last, count } of written === undefined ? taken : []) {
    if (data.sequences.get(name) === last + count) data.setSequences(new Map([[name, last]]));
  }
  return written;
}

/** Resolves to whether it has been made. */
async function commit(caller: Caller, table: Table, change: Change, snapshot: number): Promise<boolean> {
  const bulk = bulkWriteOf(table, change);
  const mutation = change.mutations.find(({ length }) => length > 0);
  if (mutation === undefined) return false;
  const write = encodedWrite(mutation, snapshot);
  const result = { outcome: 0, detail: '' };
  if (bulk.uniques.length === 0) {
    if (table.data.isLockedFor(caller.session, write)) return false;
    await table.data.write(caller.session, write, result);
  } else {
    const whole = singleAsBulk(write, table.data.ownerOf(write.key), change.mutations.length, bulk.uniques);
    if (table.data.locks.mayBlock(caller.session, whole)) return false;
    filledIn(result, (await table.writeBulk(caller, whole)).result);
  }
  return result.outcome <= WriteOutcome.deleted;
}
