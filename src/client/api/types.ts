/** What a program sees of a database, whether that is behind a socket or in its own process. */
import type { CallOptions } from './options.js';
import type {
  Aggregate,
  Changes,
  Criteria,
  FieldOf,
  NewRow,
  Operand,
  OrderBy,
  ResultOf,
  RowOf,
  Schema,
} from './row-types.js';

export type AnyRow = Record<string, unknown>;
export type Key = string | number | bigint;
export type Isolation = 'serializable' | 'repeatable_read' | 'read_committed' | 'read_uncommitted';

/** A request of the protocol. */
export interface Request {
  readonly mode: string;
  readonly [parameter: string]: unknown;
}

export interface Queryable {
  /** A request that needs a `dir` and has none is for the database in use. A reply in a text format is a string. */
  request<Reply = unknown>(request: Request | string, options?: CallOptions): Promise<Reply>;
  table<Row extends object = AnyRow>(name: string): Table<Row>;
  table<const Fields extends Schema>(name: string, schema: Fields): Table<RowOf<Fields>>;
  /** Values travel as parameters, and never become text of the statement. */
  sql<Row = AnyRow>(parts: TemplateStringsArray, ...values: readonly unknown[]): SqlQuery<Row>;
  query<Row = AnyRow>(sql: string, parameters?: readonly unknown[], options?: CallOptions): Promise<QueryResult<Row>>;
  select<Row = AnyRow>(sql: string, parameters?: readonly unknown[], options?: CallOptions): Promise<Row[]>;
  /** Rows as a text table, or else the statement's message. */
  run(sql: string, parameters?: readonly unknown[], options?: CallOptions): Promise<string>;
}

export interface Database extends Queryable {
  /** Commits when `work` resolves, and rolls back when it rejects. After a conflict it runs `work` again. */
  transaction<Result>(
    work: (transaction: Transaction) => Result | Promise<Result>,
    options?: TransactionOptions,
  ): Promise<Result>;
  /** Follows the durable changes, through restarts of the server, until it is left or the database is closed. */
  changes<Row = AnyRow>(options?: ChangesOptions): AsyncIterable<Change<Row>>;
  /** Later calls are made as this user. */
  login(user: string, password: string): Promise<void>;
  /** Waits for the calls that have been made, and rolls back open transactions. */
  close(): Promise<void>;
}

export interface Transaction extends Queryable {
  /** If `work` rejects, all that the transaction wrote while it ran is taken back. */
  savepoint<Result>(work: (transaction: Transaction) => Result | Promise<Result>): Promise<Result>;
}

export interface TransactionOptions extends CallOptions {
  readonly isolation?: Isolation | undefined;
  /** How often `work` may run in all. Without it, 100. */
  readonly attempts?: number | undefined;
}

export interface QueryResult<Row> {
  /** Empty, unless it is a query or has RETURNING. */
  readonly rows: Row[];
  readonly columns: string[];
  /** The rows that were given or changed. */
  readonly count: number;
  /** Of a statement that is no query. */
  readonly message?: string;
  /** As it is stored, if just one row was inserted. */
  readonly inserted?: Row;
  readonly insertedCount?: number;
  /** Of an INSERT: the name of the table's key column; of several, with commas between them. */
  readonly primaryKey?: string | null;
  readonly updatedCount?: number;
  readonly deletedCount?: number;
}

/** It runs whether or not it is awaited, in order with the other calls. */
export interface SqlQuery<Row> extends Promise<Row[] & { readonly count: number }>, AsyncIterable<Row> {
  /** This and `stream` must directly follow the template. */
  with(options: CallOptions): this;
  /** Fetches the rows a page at a time, all as of one commit. */
  stream(): AsyncIterable<Row>;
}

export interface Entry<Row> {
  readonly key: string;
  readonly value: Row;
}

export interface Table<Row> {
  readonly name: string;
  /** Makes the table from its schema, unless one of that name exists. Resolves to whether it has. */
  create(options?: CreateOptions<Row>): Promise<boolean>;
  get(key: Key, options?: ReadOptions): Promise<Row | null>;
  /** Replaces any record with that key. */
  insert(key: Key, value: NewRow<Row>, options?: InsertOptions<Row>): Promise<Inserted>;
  /** For a table that makes its keys, or takes them from its primary key. */
  insert(value: NewRow<Row>, options?: InsertOptions<Row>): Promise<Inserted>;
  /** Writes all of them, or none. Resolves to the number of new keys. */
  insertMany(
    entries: readonly { readonly key?: Key; readonly value: NewRow<Row> }[],
    options?: Omit<InsertOptions<Row>, 'if'>,
  ): Promise<number>;
  /** Resolves to the record as it now is. */
  update(key: Key, changes: Changes<Row>, options?: UpdateOptions<Row>): Promise<Row>;
  /** Resolves to whether there was such a record. */
  delete(key: Key, options?: Omit<UpdateOptions<Row>, 'ttlSeconds'>): Promise<boolean>;
  find(where?: Criteria<Row>, options?: FindOptions<Row>): Promise<Entry<Row>[]>;
  /** All that match, a page at a time. `orderBy` needs an index. */
  stream(where?: Criteria<Row>, options?: Omit<FindOptions<Row>, 'limit' | 'offset'>): AsyncIterable<Entry<Row>>;
  count(where?: Criteria<Row>, options?: ReadOptions): Promise<number>;
  aggregate<const Asked extends Aggregates<Row>, Group extends FieldOf<Row>>(
    aggregates: Asked,
    options: GroupOptions<Row, Asked, Group>,
  ): Promise<(Pick<Row, Group> & Results<Row, Asked>)[]>;
  aggregate<const Asked extends Aggregates<Row>>(
    aggregates: Asked,
    options?: AggregateOptions<Row>,
  ): Promise<Results<Row, Asked>>;
}

export interface Inserted {
  readonly key: string;
  readonly status: 'inserted' | 'updated';
}

export interface CreateOptions<Row> extends CallOptions {
  readonly indexes?: readonly (Operand<Row> | `${FieldOf<Row>}${'+' | ':'}${string}`)[] | undefined;
  readonly primaryKey?: readonly FieldOf<Row>[] | undefined;
  readonly autoKey?: 'uuid' | `seq(${string})` | undefined;
  readonly maxKey?: number | undefined;
  readonly splits?: number | undefined;
  readonly ttlSeconds?: number | undefined;
}

export interface ReadOptions extends CallOptions {
  /** A commit's number, or a time. */
  readonly asOf?: number | Date | undefined;
}

export interface UpdateOptions<Row> extends CallOptions {
  readonly if?: Criteria<Row> | undefined;
  readonly ttlSeconds?: number | undefined;
}

export interface InsertOptions<Row> extends UpdateOptions<Row> {
  readonly ifNotExists?: boolean | undefined;
}

interface Paging<Name extends string> {
  readonly orderBy?: OrderBy<Name> | undefined;
  readonly limit?: number | undefined;
  readonly offset?: number | undefined;
}

export interface FindOptions<Row> extends ReadOptions, Paging<Operand<Row>> {}

export type Aggregates<Row> = Readonly<Record<string, Aggregate<Row>>>;
export type Results<Row, Asked> = { -readonly [Alias in keyof Asked]: ResultOf<Row, Asked[Alias]> };

export interface AggregateOptions<Row> extends ReadOptions {
  readonly where?: Criteria<Row> | undefined;
}

export interface GroupOptions<Row, Asked, Group extends FieldOf<Row>>
  extends AggregateOptions<Row>,
    Paging<NoInfer<Group> | FieldOf<Asked>> {
  readonly groupBy: readonly Group[];
  readonly having?: Criteria<Results<Row, Asked>> | undefined;
}

export interface ChangesOptions {
  /** Without it, all tables. */
  readonly table?: string | undefined;
  /** A commit's number. Without it, the feed starts at this call. */
  readonly after?: number | undefined;
  readonly signal?: AbortSignal | undefined;
  /** Called, and awaited, before the changes of the same commit. */
  readonly onEvent?: ((event: TableEvent) => unknown) | undefined;
}

/** A change of the schema. No change tells of the records that a `truncate` or a `drop` has removed. */
export interface TableEvent {
  readonly commit: number;
  readonly event: 'create' | 'alter' | 'rename' | 'truncate' | 'drop';
  readonly table: string;
  /** The name before a `rename`. */
  readonly from?: string;
  /** The specs of all its fields, after a `create` or an `alter`. */
  readonly fields?: readonly string[];
}

export interface Change<Row> {
  readonly commit: number;
  readonly table: string;
  readonly key: string;
  /** Null if the record was deleted. */
  readonly value: Row | null;
  readonly expiresAt?: string;
  /** After such a change, `commit` is a place to resume from. */
  readonly endsCommit: boolean;
}
