/** One conversation with a database: its connection, the database in use, and whether a transaction is open. */
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { ShardwellError } from '../../base/errors.js';
import type { Connection } from '../../client/connection.js';
import { FAILING_STATEMENT, looksLikeError, type Parameters, RawJson, ReplyError } from '../../client/messages.js';
import { rawMembers, rawText } from '../../client/raw-json.js';
import type { Target } from './target.js';

const DEFAULT_DATABASE = 'default';
const CANCEL_AGAIN_MS = 200;

export class Session {
  inTransaction = false;
  #connection: Connection | undefined;
  #runningId: string | undefined;
  #isInterrupted = false;

  constructor(
    private target: Target,
    public dir: string = DEFAULT_DATABASE,
  ) {}

  /** Opens one if there is none, as after a loss. Work of several steps asks at each, and so can be interrupted. */
  async connection(): Promise<Connection> {
    if (this.#isInterrupted) throw new ShardwellError('cancelled', 'Cancelled');
    this.#connection ??= await this.target.open();
    return this.#connection;
  }

  /** For work that must stay out of the transaction, or cannot wait for the running statement. */
  async aside<Result>(use: (connection: Connection) => Promise<Result>): Promise<Result> {
    const connection = await this.target.open();
    try {
      return await use(connection);
    } finally {
      connection.close();
    }
  }

  /** Throws an error reply. */
  async sql(sql: string): Promise<Buffer> {
    const body = await this.#send({ mode: 'sql', dir: this.dir, sql });
    const members = rawMembers(body);
    const dir = members.get('dir');
    if (dir !== undefined) [this.dir, this.inTransaction] = [rawText(dir), members.has('transaction')];
    if (looksLikeError(body)) throw new ReplyError(body.toString());
    return body;
  }

  /** A request as it was typed. One that names an object and no `dir` is for the database in use. */
  async json(text: string): Promise<Buffer> {
    try {
      return await this.#sendJson(text);
    } catch (error) {
      // What cannot be read may have been a write.
      if (this.inTransaction) await this.#connection?.send(FAILING_STATEMENT).catch(() => {});
      throw error;
    }
  }

  async #sendJson(text: string): Promise<Buffer> {
    const members = [...rawMembers(Buffer.from(text))].map(([name, value]): [string, RawJson] => [
      name,
      new RawJson(value.toString().replace(/[\r\n]/g, ' ')),
    ]);
    const { mode, dir, object, to }: Record<string, unknown> = JSON.parse(text);
    const body = await this.#send({ dir: object === undefined ? undefined : this.dir, ...Object.fromEntries(members) });
    if (mode === 'begin' && !looksLikeError(body)) [this.dir, this.inTransaction] = [String(dir), true];
    if (mode === 'commit' || (mode === 'rollback' && to === undefined)) this.inTransaction = false;
    return body;
  }

  /** In the database in use. Throws an error reply. */
  async ask<Reply>(parameters: Parameters): Promise<Reply> {
    if (parameters.mode === 'commit' || parameters.mode === 'rollback') this.inTransaction = false;
    return (await this.connection()).ask({ dir: this.dir, ...parameters });
  }

  /** The first call cancels what is running. A second does not wait for the server, and closes the connection. */
  interrupt(): void {
    if (this.#isInterrupted) this.#connection?.close();
    else void this.#cancel(this.#runningId).catch(() => this.#connection?.close());
    this.#isInterrupted = true;
  }

  resume(): void {
    this.#isInterrupted = false;
  }

  /** The server rolls back what was open. */
  disconnect(): void {
    this.#connection?.close();
    [this.#connection, this.inTransaction] = [undefined, false];
  }

  /** If the new target cannot be reached, the old one stays. */
  async switchTo(target: Target): Promise<void> {
    const connection = await target.open();
    await this.close();
    [this.target, this.#connection, this.dir] = [target, connection, DEFAULT_DATABASE];
  }

  close(): Promise<void> {
    this.disconnect();
    return this.target.close();
  }

  async #send(parameters: Parameters): Promise<Buffer> {
    const connection = await this.connection();
    this.#runningId = randomUUID();
    try {
      return await connection.send(
        parameters.mode === 'sql' ? { ...parameters, statement_id: this.#runningId } : parameters,
      );
    } finally {
      this.#runningId = undefined;
    }
  }

  /** A cancel can overtake its statement, so it is sent until the statement ends. */
  async #cancel(id: string | undefined): Promise<void> {
    if (id === undefined) return;
    await this.aside(async (connection) => {
      while (this.#runningId === id) {
        await connection.send({ mode: 'cancel', dir: this.dir, statement_id: id });
        await sleep(CANCEL_AGAIN_MS, undefined, { ref: false });
      }
    });
  }
}
