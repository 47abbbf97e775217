/** One table's records, through the modes of the protocol. */
import { ShardwellError } from '../../base/errors.js';
import { isJsonObject } from '../messages.js';
import { arrayOf, decode, objectOf, type Read } from './decode.js';
import { untilAborted, within } from './limits.js';
import { badOption, CALL_OPTIONS, type CallOptions, checkLimits, checkNames, checkWhole } from './options.js';
import { RowReader } from './row-reader.js';
import type { Changes, Criteria, FieldOf, NewRow, Schema } from './row-types.js';
import type {
  AggregateOptions,
  Aggregates,
  CreateOptions,
  Entry,
  FindOptions,
  GroupOptions,
  Inserted,
  InsertOptions,
  Key,
  ReadOptions,
  Request,
  Results,
  Table,
  UpdateOptions,
} from './types.js';
import { criteriaOf } from './where.js';

export type Send = (request: Request, options: CallOptions) => Promise<Buffer>;

const PAGE_ROWS = 2000;
/** With no limit, the server would refuse more rows than its GLOBAL_LIMIT. */
const NO_LIMIT = 2 ** 31;
const READ = [...CALL_OPTIONS, 'asOf'];
const PAGING = ['orderBy', 'limit', 'offset'];

interface Page<Row> {
  readonly rows?: Entry<Row>[];
  readonly results?: Entry<Row>[];
  readonly cursor: unknown;
}

interface AnyAggregateOptions<Row> extends AggregateOptions<Row>, Paging {
  readonly groupBy?: readonly string[];
  readonly having?: unknown;
}

interface Paging {
  readonly orderBy?: unknown;
  readonly limit?: number | undefined;
  readonly offset?: number | undefined;
}

export class RemoteTable<Row> implements Table<Row> {
  readonly #reader: RowReader;
  readonly #readEntries: Read | undefined;
  readonly #send: Send;

  constructor(
    readonly name: string,
    schema: Schema | undefined,
    send: Send,
    private readonly writing: <Result>(write: () => Promise<Result>) => Promise<Result>,
    private readonly nextDatabase: () => Promise<string>,
  ) {
    this.#send = send;
    this.#reader = new RowReader(schema);
    this.#readEntries = this.#reader.row && arrayOf(objectOf(new Map([['value', this.#reader.row]])));
  }

  async create(options: CreateOptions<Row> = {}): Promise<boolean> {
    checkNames(options, [...CALL_OPTIONS, 'indexes', 'primaryKey', 'autoKey', 'maxKey', 'splits', 'ttlSeconds']);
    const { indexes, primaryKey, autoKey, maxKey, splits, ttlSeconds } = options;
    const fields = this.#reader.specs;
    if (fields.length === 0)
      throw new ShardwellError('invalid_schema', 'create() needs a schema', 'Give one to db.table().');
    const keys = { primary_key: primaryKey, auto_key: autoKey, max_key: maxKey };
    const request = {
      mode: 'create-object',
      fields,
      indexes,
      ...keys,
      splits,
      ttl_seconds: ttlSeconds,
      if_not_exists: true,
    };
    return (await this.#ask<{ status: string }>(request, options)).status === 'created';
  }

  async get(key: Key, options: ReadOptions = {}): Promise<Row | null> {
    checkNames(options, READ);
    try {
      return await this.#ask<Row>({ mode: 'get', key: keyText(key), as_of: options.asOf }, options, this.#reader.row);
    } catch (error) {
      if (error instanceof ShardwellError && error.code === 'not_found') return null;
      throw error;
    }
  }

  insert(
    first: Key | NewRow<Row>,
    second?: NewRow<Row> | InsertOptions<Row>,
    third?: InsertOptions<Row>,
  ): Promise<Inserted> {
    return this.writing(async () => {
      const hasKey = typeof first !== 'object' || first === null;
      const options: InsertOptions<Row> = (hasKey ? third : second) ?? {};
      checkNames(options, [...CALL_OPTIONS, 'if', 'ifNotExists', 'ttlSeconds']);
      const record = hasKey ? { key: keyText(first), value: second } : { value: first };
      return this.#ask({ mode: 'insert', ...record, ...guardsOf(options) }, options);
    });
  }

  insertMany(entries: readonly { key?: Key; value: NewRow<Row> }[], options: InsertOptions<Row> = {}): Promise<number> {
    return this.writing(async () => {
      checkNames(options, [...CALL_OPTIONS, 'ifNotExists', 'ttlSeconds']);
      if (!isArrayOfObjects(entries))
        throw new ShardwellError('invalid_request', 'insertMany takes an array of { key, value }');
      if (entries.length === 0) return 0;
      const records = entries.map(({ key, value }) => ({ key: key === undefined ? key : keyText(key), value }));
      // By itself, a bulk insert would drop a bad record and write the rest.
      const ops = [{ mode: 'bulk-insert', records, ...guardsOf(options) }];
      const { results } = await this.#ask<{ results: { inserted: number }[] }>({ mode: 'batch', ops }, options).catch(
        blameRecord,
      );
      return results[0].inserted;
    });
  }

  update(key: Key, changes: Changes<Row>, options: UpdateOptions<Row> = {}): Promise<Row> {
    return this.writing(async () => {
      checkNames(options, [...CALL_OPTIONS, 'if', 'ttlSeconds']);
      const request = { mode: 'update', key: keyText(key), value: changes, return_record: true, ...guardsOf(options) };
      const read = this.#reader.row && objectOf(new Map([['record', this.#reader.row]]));
      return (await this.#ask<{ record: Row }>(request, options, read)).record;
    });
  }

  delete(key: Key, options: UpdateOptions<Row> = {}): Promise<boolean> {
    return this.writing(async () => {
      checkNames(options, [...CALL_OPTIONS, 'if']);
      const request = { mode: 'delete', key: keyText(key), ...guardsOf(options) };
      return (await this.#ask<{ status: string }>(request, options)).status === 'deleted';
    });
  }

  async find(where?: Criteria<Row>, options: FindOptions<Row> = {}): Promise<Entry<Row>[]> {
    checkNames(options, [...READ, ...PAGING]);
    const request = { mode: 'find', criteria: criteriaOf(where), as_of: options.asOf, ...pagingOf(options) };
    return options.limit === 0 ? [] : this.#ask(request, options, this.#readEntries);
  }

  async *stream(where?: Criteria<Row>, options: FindOptions<Row> = {}): AsyncGenerator<Entry<Row>> {
    checkNames(options, [...READ, 'orderBy']);
    checkLimits(options);
    const { orderBy, asOf, signal } = options;
    const criteria = criteriaOf(where);
    // All pages come from one database, whatever USE does meanwhile.
    const database = this.nextDatabase();
    // A walk in no order reads every record, where an index may find the few that match.
    const few =
      orderBy === undefined && criteria.length > 0
        ? await this.find(where, { ...options, limit: PAGE_ROWS }).catch(unlessTooLarge)
        : undefined;
    if (few !== undefined && few.length < PAGE_ROWS) return yield* untilAborted(few, signal);
    const mode = orderBy === undefined ? 'fetch' : 'find';
    const request = { mode, dir: await within(options, database), criteria, order_by: orderBy, as_of: asOf };
    for await (const entries of this.#pages(request, options)) yield* untilAborted(entries, signal);
  }

  /** Pages shrink until they fit the server's buffer. */
  async *#pages(request: Request, options: CallOptions): AsyncGenerator<Entry<Row>[]> {
    const member = request.mode === 'fetch' ? 'results' : 'rows';
    const read = this.#readEntries && objectOf(new Map([[member, this.#readEntries]]));
    let [cursor, limit]: [unknown, number] = [null, PAGE_ROWS];
    for (;;) {
      const asked: Promise<Page<Row>> = this.#ask({ ...request, limit, cursor }, options, read);
      const page = await (limit === 1 ? asked : asked.catch(unlessTooLarge));
      if (page === undefined) limit = Math.ceil(limit / 4);
      else {
        yield page[member] ?? [];
        cursor = page.cursor;
        if (cursor === null) return;
      }
    }
  }

  async count(where?: Criteria<Row>, options: ReadOptions = {}): Promise<number> {
    checkNames(options, READ);
    return this.#ask({ mode: 'count', criteria: criteriaOf(where), as_of: options.asOf }, options);
  }

  aggregate<const Asked extends Aggregates<Row>, Group extends FieldOf<Row>>(
    aggregates: Asked,
    options: GroupOptions<Row, Asked, Group>,
  ): Promise<(Pick<Row, Group> & Results<Row, Asked>)[]>;
  aggregate<const Asked extends Aggregates<Row>>(
    aggregates: Asked,
    options?: AggregateOptions<Row>,
  ): Promise<Results<Row, Asked>>;
  async aggregate(asked: Aggregates<Row>, options: AnyAggregateOptions<Row> = {}): Promise<unknown> {
    const { groupBy, where, having, asOf } = options;
    checkNames(options, [...READ, 'where', 'groupBy', ...(groupBy === undefined ? [] : ['having', ...PAGING])]);
    if (groupBy !== undefined && !(Array.isArray(groupBy) && groupBy.length > 0))
      throw badOption('groupBy must be an array of one or more fields');
    const aggregates = Object.entries(asked ?? {}).map(([alias, one]) => aggregateOf(alias, one));
    const readGroup = objectOf(
      new Map([
        ...(groupBy ?? []).map((name) => [name, this.#reader.groupKey(name)] as const),
        ...aggregates.map(({ alias, fn, field }) => [alias, this.#reader.aggregate(fn, field)] as const),
      ]),
    );
    const groups = groupBy && { group_by: groupBy, having: having && criteriaOf(having), ...pagingOf(options) };
    if (options.limit === 0) return [];
    const request = { mode: 'aggregate', aggregates, criteria: criteriaOf(where), as_of: asOf, ...groups };
    const read: Read = (reader) => (reader.peek() === 'array' ? arrayOf(readGroup) : readGroup)(reader);
    const reply = await this.#ask(request, options, read);
    const matchedNothing = groupBy === undefined && Array.isArray(reply);
    return matchedNothing
      ? Object.fromEntries(aggregates.map(({ alias, fn }) => [alias, fn === 'count' ? 0 : null]))
      : reply;
  }

  async #ask<Reply>({ mode, ...parameters }: Request, options: CallOptions, read?: Read): Promise<Reply> {
    return decode(await this.#send({ mode, object: this.name, ...parameters }, options), read);
  }
}

function isArrayOfObjects(list: unknown): boolean {
  return Array.isArray(list) && list.every(isJsonObject);
}

function unlessTooLarge(error: unknown): undefined {
  if (error instanceof ShardwellError && error.code === 'query_buffer_exceeded') return undefined;
  throw error;
}

function blameRecord(error: unknown): never {
  if (!(error instanceof ShardwellError) || error.code !== 'some_records_dropped') throw error;
  const { rejected = [] }: { rejected?: { index: number; error: string }[] } = error.details ?? {};
  const message = `Nothing was inserted, because of the entry at ${rejected[0].index}: ${rejected[0].error}`;
  throw new ShardwellError(error.code, message, undefined, { rejected });
}

function keyText(key: unknown): string {
  if (typeof key === 'string' || typeof key === 'bigint' || Number.isSafeInteger(key)) return String(key);
  throw new ShardwellError('invalid_key', `A key is a string, a bigint or a safe integer, got ${String(key)}`);
}

function guardsOf<Row>({ if: condition, ifNotExists, ttlSeconds }: InsertOptions<Row>): object {
  return {
    if: condition === undefined ? undefined : criteriaOf(condition),
    if_not_exists: ifNotExists,
    ttl_seconds: ttlSeconds,
  };
}

function pagingOf({ orderBy, limit, offset }: Paging): object {
  checkWhole('limit', limit, 0, NO_LIMIT);
  return { order_by: orderBy, limit: limit ?? NO_LIMIT, offset };
}

function aggregateOf(alias: string, asked: string | object): { alias: string; fn: string; field: string | undefined } {
  if (typeof asked === 'string') return { alias, fn: asked, field: undefined };
  const entries = Object.entries(asked ?? {});
  if (entries.length === 1 && typeof entries[0][1] === 'string')
    return { alias, fn: entries[0][0], field: entries[0][1] };
  throw new ShardwellError('invalid_request', `The aggregate [${alias}] must be "count", or such as { sum: "price" }`);
}
