/**
 * Carries calls over one connection, in order and without waiting for replies, and opens another when that is lost.
 * Invariants: a request that may write is sent once at most; and no request that was meant for a transaction runs
 * outside it.
 */
import { opensAsError } from '../../base/error-opening.js';
import { ShardwellError } from '../../base/errors.js';
import type { Connection } from '../connection.js';
import { type Call, closedError } from './call.js';
import { decodeError } from './decode.js';
import type { Dialer } from './dialer.js';
import { within } from './limits.js';
import type { CallOptions } from './options.js';

/** A read that ends its connection every time must not go round for ever. */
const MAX_SENDINGS = 3;
/** A login or a SET on a connection that has fallen silent must not hold its link for ever. */
export const MAX_READYING_MS = 30_000;
const STATE_BYTES = 512;
const SQL_STATE = /"dir":("[^"]*")(,"transaction":true)?\}\s*$/;
const ROLLED_BACK = Buffer.from('{"status":"rolled_back","count":0,"message":"Transaction rolled back"}');

export class Link {
  #waiting: Call[] = [];
  readonly #sent = new Set<Call>();
  /** How many of those sent nobody waits for. */
  #givenUp = 0;
  #transaction: 'none' | 'open' | 'lost' = 'none';
  #lastWritten: Connection | undefined;
  #isPreparing = false;
  #isAtBarrier = false;
  /** A refused commit or rollback may have left the transaction open. */
  #isSpoiled = false;
  #isClosed = false;

  /** `stop` has the server end a statement that nobody waits for. */
  constructor(
    private readonly dialer: Dialer,
    public database: string,
    private readonly stop: (statementId: string, isRunning: () => boolean) => void,
    private connection?: Connection,
  ) {}

  get isReusable(): boolean {
    return !this.#isClosed && !this.#isSpoiled && this.#isIdle && this.#transaction === 'none';
  }

  get isInTransaction(): boolean {
    return this.#transaction !== 'none';
  }

  get #calls(): Call[] {
    return [...this.#sent, ...this.#waiting];
  }

  get #isHeld(): boolean {
    return this.#isPreparing || this.#isAtBarrier;
  }

  get #isIdle(): boolean {
    return this.#waiting.length + this.#sent.size === 0 && !this.#isHeld;
  }

  get #mayBeInTransaction(): boolean {
    return this.#transaction !== 'none' || [...this.#sent].some(({ effects }) => effects.mayBegin);
  }

  send(call: Call): Promise<Buffer> {
    if (this.#isClosed) return Promise.reject(closedError());
    this.#waiting.push(call);
    call.watch(() => this.#giveUp(call));
    this.#advance();
    return call.reply;
  }

  /** Takes no more calls, and lets those that somebody waits for end. */
  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.allSettled(this.#calls.map(({ reply }) => reply));
    this.connection?.close();
  }

  /** The database that a call made now would go to. */
  nextDatabase(): Promise<string> {
    const use = this.#calls.findLast(({ effects }) => effects.mayUse);
    return use === undefined
      ? Promise.resolve(this.database)
      : Promise.allSettled([use.reply]).then(() => this.database);
  }

  /** What goes over another link after this sees all the writes that have been called for. */
  async whenCaughtUp(options: CallOptions): Promise<void> {
    const writes = this.#calls.filter(({ effects }) => !effects.onlyReads);
    await within(options, Promise.allSettled(writes.map(({ reply }) => reply)));
  }

  #advance(): void {
    let taken = 0;
    while (taken < this.#waiting.length && !this.#isHeld) {
      const call = this.#waiting[taken];
      const { connection } = this;
      if (call.isSettled) taken++;
      else if (connection?.isOpen === false) {
        // The calls on it are about to fail, and may be put first again.
        if (this.#sent.size > 0) break;
        this.#forgetConnection();
      } else if (this.#transaction === 'lost') this.#refuseInLostTransaction(call);
      else if (connection === undefined) void this.#prepare(() => this.#reconnect());
      else if (!this.#mayWrite(call, connection)) void this.#prepare(() => this.#makeReady(connection));
      else this.#write(call, connection);
      if (call.isSent) taken++;
    }
    if (taken > 0) this.#waiting = this.#waiting.slice(taken);
  }

  /** A login needs no other before it, and a query's pages need the token that began it. */
  #mayWrite({ login, request }: Call, connection: Connection): boolean {
    const isNextPage = request.mode === 'more' && connection === this.#lastWritten;
    return login !== undefined || isNextPage || this.dialer.isReady(connection);
  }

  async #prepare(step: () => Promise<void>): Promise<void> {
    this.#isPreparing = true;
    try {
      await step();
    } catch (error) {
      for (const call of this.#waiting.splice(0)) call.fail(error);
    }
    this.#isPreparing = false;
    this.#advance();
  }

  async #reconnect(): Promise<void> {
    const isWanted = (): boolean => this.#waiting.some(({ isSettled }) => !isSettled);
    this.connection = await this.dialer.reopen(isWanted);
    if (this.#isClosed && !isWanted()) this.connection.close();
  }

  async #makeReady(connection: Connection): Promise<void> {
    // Behind a call it may take any time.
    const watchdog = setInterval(() => this.#sent.size === 0 && connection.close(), MAX_READYING_MS).unref();
    try {
      await this.dialer.makeReady(connection, this.database, this.#sent.size === 0);
    } catch (error) {
      // If the connection has been given up meanwhile, the calls that wait go on with the next.
      if (connection === this.connection) throw error;
    } finally {
      clearInterval(watchdog);
    }
  }

  #write(call: Call, connection: Connection): void {
    const parts: Buffer[] = [];
    call.isSent = true;
    call.sendings++;
    this.#sent.add(call);
    this.#lastWritten = connection;
    this.#isAtBarrier = call.isBarrier;
    connection
      .stream(call.lineFor(this.database, connection.endpoint.token), (part) => parts.push(part))
      .then(
        () => this.#receive(call, connection, parts.length === 1 ? parts[0] : Buffer.concat(parts)),
        (error) => connection === this.connection && this.#lose(error),
      );
  }

  #receive(call: Call, connection: Connection, body: Buffer): void {
    if (!this.#sent.delete(call)) return;
    if (call.isSettled) this.#givenUp--;
    const error = opensAsError(body) ? decodeError(body) : undefined;
    this.#noteState(call, body, error);
    if (call.login !== undefined && error === undefined) this.dialer.adopt(connection, call.login, body);
    if (error?.code === 'auth_failed') this.dialer.recheckLogin(connection);
    if (error === undefined) call.succeed(body);
    else call.fail(error);
    if (call.isBarrier) this.#isAtBarrier = false;
    if (this.#waiting.length > 0) this.#advance();
  }

  #noteState({ request, effects, takesDir }: Call, body: Buffer, error: ShardwellError | undefined): void {
    const succeeded = error === undefined;
    const state =
      request.mode === 'sql' && SQL_STATE.exec(body.toString('utf8', Math.max(0, body.length - STATE_BYTES)));
    if (state) {
      this.#transaction = state[2] === undefined ? 'none' : 'open';
      if (effects.mayUse && takesDir) this.database = JSON.parse(state[1]);
      if (succeeded) for (const [name, sql] of effects.settings ?? []) this.dialer.set(name, sql);
    } else if (effects.ending !== undefined) {
      this.#transaction = 'none';
      this.#isSpoiled ||= !succeeded && error.code !== 'transaction_conflict';
    } else if (effects.mayBegin && succeeded) this.#transaction = 'open';
  }

  /** Reads go out again, unless that would move them past a write, or out of their transaction. */
  #lose(error: ShardwellError): void {
    const calls = [...this.#sent];
    const wasInTransaction = this.#mayBeInTransaction;
    const mayRepeat =
      !wasInTransaction && calls.every(({ effects, sendings }) => effects.onlyReads && sendings < MAX_SENDINGS);
    const ends = calls.findLast(({ effects }) => effects.ending !== undefined || effects.mayBegin)?.effects.ending;
    this.#forgetConnection();
    if (wasInTransaction) this.#transaction = ends === undefined ? 'lost' : 'none';
    for (const call of calls) {
      if (mayRepeat) call.isSent = false;
      else call.cutShort(new ShardwellError(error.code, error.message));
    }
    if (mayRepeat) this.#waiting = [...calls, ...this.#waiting];
    this.#advance();
  }

  #forgetConnection(): void {
    this.connection?.close();
    this.connection = undefined;
    this.#isAtBarrier = false;
    this.#sent.clear();
    this.#givenUp = 0;
    if (this.#transaction === 'open') this.#transaction = 'lost';
  }

  #refuseInLostTransaction(call: Call): void {
    const { ending } = call.effects;
    if (ending !== undefined) this.#transaction = 'none';
    const message = 'The connection was lost, and with it the transaction';
    if (ending === 'rollback') call.succeed(ROLLED_BACK);
    else call.fail(new ShardwellError('transaction_aborted', message, ending ? undefined : 'End it with a rollback.'));
  }

  /** A connection on which nobody waits for anything may be dead, and holds up later calls if it is not. */
  #giveUp(call: Call): void {
    if (!this.#sent.has(call)) return;
    const isHopeless = ++this.#givenUp === this.#sent.size && !this.#mayBeInTransaction;
    if (call.statementId !== undefined) this.stop(call.statementId, () => this.#sent.has(call));
    if (!isHopeless) return;
    this.#forgetConnection();
    this.#advance();
  }
}
