/** What a database and a transaction both do: requests, tables and SQL. */
import { ShardwellError } from '../../base/errors.js';
import { isJsonObject } from '../messages.js';
import { decode } from './decode.js';
import { effectsOfMode } from './effects.js';
import { requestOfText } from './encode.js';
import { untilAborted } from './limits.js';
import { CALL_OPTIONS, type CallOptions, checkNames } from './options.js';
import type { RowOf, Schema } from './row-types.js';
import { decodeSql, resultOf, textOf } from './sql-replies.js';
import { RemoteTable } from './table.js';
import { type Statement, statementOf, TemplateQuery } from './template.js';
import type { AnyRow, Queryable, QueryResult, Request, SqlQuery, Table } from './types.js';

/** How the reply to a statement without rows opens, whatever the format. */
const STATUS = '{"status"';

export abstract class Session implements Queryable {
  #template: { start(): void } | undefined;

  protected abstract deliver(request: Request, options: CallOptions): Promise<Buffer>;

  protected abstract nextDatabase(): Promise<string>;

  protected async *pages<Row>(statement: Statement, options: CallOptions): AsyncIterable<Row> {
    yield* untilAborted(await this.select<Row>(statement.sql, statement.params, options), options.signal);
  }

  /** Called when a write or a statement fails, which it may do before it is sent. */
  protected onFailedWrite(_error: unknown): void {}

  readonly #writing = async <Result>(write: () => Promise<Result>): Promise<Result> => {
    try {
      return await write();
    } catch (error) {
      this.onFailedWrite(error);
      throw error;
    }
  };

  /** Every call begins with this, which keeps a template in its place among them. */
  protected startTemplate(): void {
    const template = this.#template;
    this.#template = undefined;
    template?.start();
  }

  protected readonly send = async (request: Request, options: CallOptions): Promise<Buffer> => {
    this.startTemplate();
    return this.deliver(request, options);
  };

  request<Reply = unknown>(request: Request | string, options?: CallOptions): Promise<Reply>;
  request(given: Request | string, options: CallOptions = {}): Promise<unknown> {
    const send = (): Promise<unknown> => this.#request(given, options);
    return isRead(given) ? send() : this.#writing(send);
  }

  async #request(given: Request | string, options: CallOptions): Promise<unknown> {
    checkNames(options, CALL_OPTIONS);
    const request = typeof given === 'string' ? requestOfText(given) : given;
    if (!isJsonObject(request) || typeof request.mode !== 'string') {
      throw new ShardwellError('invalid_request', 'A request is an object with a "mode"');
    }
    const body = await this.send(request, options);
    const isText = request.mode === 'stats-prom' || request.format === 'csv' || request.format === 'table';
    return isText && body.toString('latin1', 0, STATUS.length) !== STATUS
      ? body.toString('utf8', 0, body.length - 1)
      : decode(body);
  }

  table<Row extends object = AnyRow>(name: string): Table<Row>;
  table<const Fields extends Schema>(name: string, schema: Fields): Table<RowOf<Fields>>;
  table<Row>(name: string, schema?: Schema): Table<Row> {
    return new RemoteTable(name, schema, this.send, this.#writing, () => {
      this.startTemplate();
      return this.nextDatabase();
    });
  }

  /** A property, so that it can be taken off the object. */
  readonly sql = <Row = AnyRow>(parts: TemplateStringsArray, ...values: readonly unknown[]): SqlQuery<Row> => {
    const statement = this.#statementOf(parts, values);
    this.startTemplate();
    const query = new TemplateQuery<Row>({
      all: async (options) => {
        const { rows = [], count } = decodeSql<Row>(await this.#sendSql(statement, options));
        return Object.defineProperty(Object.assign(rows, { count }), 'count', { enumerable: false });
      },
      pages: (options) => this.pages(statement, options),
    });
    this.#template = query;
    queueMicrotask(() => this.startTemplate());
    return query;
  };

  async query<Row = AnyRow>(
    sql: string,
    params?: readonly unknown[],
    options: CallOptions = {},
  ): Promise<QueryResult<Row>> {
    return resultOf(decodeSql<Row>(await this.#sendSql({ sql, params }, options, true)));
  }

  async select<Row = AnyRow>(sql: string, params?: readonly unknown[], options: CallOptions = {}): Promise<Row[]> {
    return decodeSql<Row>(await this.#sendSql({ sql, params }, options)).rows ?? [];
  }

  async run(sql: string, params?: readonly unknown[], options: CallOptions = {}): Promise<string> {
    return textOf(await this.#sendSql({ sql, params }, options));
  }

  #sendSql(statement: Statement, options: CallOptions, returnsRecord?: true): Promise<Buffer> {
    return this.#writing(() => {
      checkNames(options, CALL_OPTIONS);
      return this.send({ mode: 'sql', ...statement, return_record: returnsRecord }, options);
    });
  }

  #statementOf(parts: TemplateStringsArray, values: readonly unknown[]): Statement {
    try {
      return statementOf(parts, values);
    } catch (error) {
      this.onFailedWrite(error);
      throw error;
    }
  }
}

function isRead(given: Request | string): boolean {
  try {
    return effectsOfMode((typeof given === 'string' ? JSON.parse(given) : given).mode).onlyReads;
  } catch {
    return false;
  }
}
