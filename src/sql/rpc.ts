/** What a statement, which runs on a worker, may ask of the main thread. That is where every permission is checked. */

import type { HeldRole } from '../access/users.js';
import type { ByteString } from '../base/bytes.js';
import type { Check, TableDefinition } from '../catalog/table.js';
import type { BulkOutcome } from '../engine/commit/bulk-commit.js';
import type { AdvisoryCall } from '../engine/locks/advisory-locks.js';
import type { RowsToLock } from '../engine/transactions/statement.js';
import type { PartialAggregate } from '../exec/aggregate/aggregate.js';
import type { ColumnPage, ColumnsPlan, StagedPlan } from '../exec/columns.js';
import type { ExplainPlan, Explanation } from '../exec/explain.js';
import type { AggregatePlan, Filter, RankedRows } from '../plan/plan.js';
import type { WhereRule } from './text/commands.js';

interface OnTable {
  readonly tableId: number;
}

export interface ColumnsRequest extends OnTable {
  readonly plan: ColumnsPlan;
  /** Without it, all are asked. */
  readonly worker?: number | undefined;
  /**
   * A read for a `constraint` needs no permission, and sees the newest state. One that is `unnoted` need not hold at the
   * commit, whatever the isolation.
   */
  readonly purpose?: 'constraint' | 'unnoted' | undefined;
}

/** Each request's argument and answer. */
export interface ReadRequests {
  columns: [ColumnsRequest, ColumnPage[]];
  count: [OnTable & { filter: Filter }, number];
  aggregate: [OnTable & { plan: AggregatePlan }, PartialAggregate[]];
  explain: [OnTable & { plan: ExplainPlan }, Explanation[]];
  /** Says what an `unnoted` read has depended on after all. */
  noteRead: [OnTable & { filter: Filter }, unknown];
  /** The bytes of its live records. */
  size: [OnTable, number];
}

export interface WriteRequests {
  /** Answers with whether each key has been locked, as far as it has come. */
  lockRows: [OnTable & RowsToLock, boolean[]];
  /** For rows that a foreign key refers to. Answers with whether they must be read again. */
  lockParents: [OnTable & { keys: readonly ByteString[] }, boolean];
  staged: [OnTable & { plan: StagedPlan }, ColumnPage[][]];
  /** `mutations` has one buffer for each worker. */
  write: [OnTable & { mutations: Uint8Array[]; isPlain: boolean; touchesUniques: boolean }, BulkOutcome];
  /** Raises a sequence to `atLeast`, and then takes so many values. Answers with the one before them. */
  reserve: [OnTable & { name: string; atLeast: number; count: number }, number];
}

/** The new value of the field `id`, as an expression on the old row. */
export interface Conversion extends Pick<Check, 'sql' | 'columns'> {
  readonly id: number;
}

/** Each fails as outdated if a table that it concerns is no longer as the statement's catalog has it. */
export interface SchemaRequests {
  /** Fails unless the caller may alter all of these tables, whether or not they exist. */
  mayAlter: [string[], unknown];
  /** Answers with whether the name was free. */
  create: [TableDefinition, boolean];
  /** With `rewrite`, every row is converted. */
  alter: [
    OnTable & { after: TableDefinition; rewrite?: { conversions: readonly Conversion[]; makesKeys: boolean } },
    unknown,
  ];
  rename: [OnTable & { name: string }, unknown];
  /** The children lose their references to those tables. */
  drop: [{ tableIds: readonly number[]; childIds: readonly number[] }, unknown];
  truncate: [{ tableIds: readonly number[]; keepsSequences: boolean }, unknown];
  /** Another statement of the same transaction, which is cancelled with this one. The answer is its `count`. */
  statement: [string, number];
}

export interface CommandRequests {
  users: [undefined, { user: string; roles: readonly HeldRole[] }[]];
  storePassword: [{ user: string; password: string; isNew: boolean }, unknown];
  /** Answers with whether there was one. */
  removeUser: [string, boolean];
  changeRole: [{ kind: 'grant' | 'revoke'; user: string; role: string; database: string | undefined }, unknown];
  /** The commits as JSON objects, with commas between them. */
  history: [{ object: string | undefined; limit: number | undefined }, Uint8Array];
  /** These two name commits or times. */
  differences: [{ from: string; to: string }, RankedRows[]];
  revert: [string, { commit: number | undefined; changed: number }];
  verify: [string | undefined, { commit: number; files: number }];
  /** With the level of isolation. */
  begin: [string | undefined, unknown];
  commit: [undefined, unknown];
  /** These name a savepoint. */
  rollBack: [string | undefined, unknown];
  save: [string, unknown];
  release: [string, unknown];
  /** The databases that the caller has any right in. */
  databases: [undefined, string[]];
  /** Answers with whether the name was free. */
  createDatabase: [string, boolean];
  dropDatabase: [string, unknown];
  /** In milliseconds. It sets that first, if it is given one. */
  lockTimeout: [{ timeoutMs: number; isLocal: boolean } | undefined, number];
  session: [{ database?: string; whereRule?: WhereRule }, unknown];
}

export interface Rendered {
  /** If it is JSON, the object is left open. */
  readonly text: Uint8Array;
  readonly isJson: boolean;
}

export interface PageRequests {
  /** Hands over some rows of a query that has more. It is answered when the client wants those. */
  page: [Rendered, unknown];
}

export interface LockRequests {
  advisory: [AdvisoryCall, boolean];
}

export type Requests = ReadRequests & WriteRequests & SchemaRequests & CommandRequests & PageRequests & LockRequests;
export type Handlers<Some extends Record<keyof Some, [unknown, unknown]>> = {
  readonly [Name in keyof Some]: (argument: Some[Name][0]) => Promise<Some[Name][1]>;
};
export type RequestName = keyof Requests;

export interface RpcRequest<Name extends RequestName = RequestName> {
  readonly name: Name;
  readonly argument: Requests[Name][0];
}

export type Rpc = <Name extends RequestName>(name: Name, argument: Requests[Name][0]) => Promise<Requests[Name][1]>;

/** What the main thread must set up around a statement's requests: one snapshot, a transaction, or nothing. */
export type Intent = (
  | { readonly kind: 'read' | 'schema' | 'other' }
  | ({ readonly kind: 'write' | 'lock' } & OnTable)
) & {
  /** Given if the statement is small: the text that was planned, which may stand for others with other values. */
  readonly smallText?: string | undefined;
};
