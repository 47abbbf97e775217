/**
 * One client's requests, from lines to replies, whatever carries them. Requests overlap, but take effect and are
 * answered in the order that they came.
 */

import { excerpt, ShardwellError } from '../../base/errors.js';
import { MAX_INLINE_JOB_BYTES } from '../../engine/engine.js';
import { Session } from '../../engine/session.js';
import type { Peer } from '../../session/context.js';
import type { OpenTransaction } from '../../session/open-transaction.js';
import type { JsonClient, Mode } from './call.js';
import type { Dispatcher } from './dispatcher.js';
import { commandOfLegacyLine, translateLegacyLine } from './legacy-line.js';
import { GetRun } from './pipelines/get-runs.js';
import type { FirstLine, Run, RunClient, Unread } from './pipelines/runs.js';
import { WriteRun } from './pipelines/write-runs.js';
import type { OpenQuery } from './replies/open-query.js';
import { ErrorReply, errorCodeOf, errorReply, lasting, type Reply } from './reply.js';
import { checkUtf8, Request, RequestSplitter, splitLargeRequest } from './request.js';

/** Bounds what one client can have in the server at once: this many single requests, or a few large ones. */
const MAX_LOAD = 1024;
const HEAVY_LOAD = 256;
/** Records are mostly far smaller than their schema allows, so what a reply could take counts for less. */
const EXPECTED_BYTES_SHIFT = 17;
const MAX_EXPECTED_LOAD = 31;

export interface Line {
  readonly bytes: Buffer;
  readonly start: number;
  readonly end: number;
  /** Called once the bytes are no longer needed. */
  readonly release?: (() => void) | undefined;
}

export interface ConversationListener {
  /** Replies come in the order of their lines. */
  onReply(reply: Reply): void;
  /** Replies have come, or `isReady` may have become true, outside of a call to `take`. */
  onProgress(): void;
}

const NO_REPLIES: readonly Reply[] = [];

/** A request's mode, once that is known. */
interface Asked {
  mode: Mode | undefined;
}

const UNREADABLE: Asked = { mode: undefined };

class Pending {
  asked = UNREADABLE;
  reply: Reply | undefined = undefined;
  /** Of a run: these go out before `reply`. */
  earlierReplies = NO_REPLIES;
  next: Pending | undefined = undefined;
  load = 1;
  release: Line['release'] = undefined;
}

export class Conversation implements RunClient {
  readonly session: Session;
  transaction: OpenTransaction | undefined = undefined;
  readonly sql: JsonClient['sql'] = { database: undefined, whereRule: 'update' };
  openQuery?: OpenQuery;
  onClosed: (() => void) | undefined = undefined;
  isClosed = false;
  readonly #splitter = new RequestSplitter();
  #first: Pending | undefined;
  #last: Pending | undefined;
  #load = 0;
  /** The request that has yet to take its place in the order; later ones wait for it. */
  #holder: object | undefined;
  /** The load of the request that is being started, beside that of its own bytes. */
  #expectedLoad = 0;
  /** The last request, if a run could follow it. */
  #runStart: (FirstLine & { readonly kind: typeof GetRun | typeof WriteRun }) | undefined;
  #onFirstInLine: (() => void) | undefined;

  constructor(
    private readonly dispatcher: Dispatcher,
    readonly peer: Peer,
    private readonly listener: ConversationListener,
  ) {
    this.session = new Session(dispatcher.services.activity.locks);
  }

  get isReady(): boolean {
    return this.#holder === undefined && this.#load < MAX_LOAD;
  }

  get isIdle(): boolean {
    return this.#first === undefined;
  }

  /** Only when `isReady`. */
  take(line: Line): void {
    let reply: Reply | Promise<Reply>;
    const asked: Asked = { mode: undefined };
    this.#runStart = undefined;
    try {
      reply = this.#start(line, asked);
    } catch (error) {
      reply = this.dispatcher.replyToError(error);
    }
    if (reply instanceof Promise) this.#await(reply, line, asked);
    else {
      this.answer(reply, asked);
      line.release?.();
    }
  }

  /**
   * Call right after `take`. The run lasts only while nothing else is taken, and within this turn of the event loop.
   */
  beginRun(unread: Unread): Run | undefined {
    const first = this.#runStart;
    this.#runStart = undefined;
    return this.isReady ? first?.kind.after(first, unread, this, this.dispatcher) : undefined;
  }

  /** The client has gone. */
  close(): void {
    this.isClosed = this.session.isClosed = true;
    this.transaction?.rollBack();
    this.session.cancelWaits(new ShardwellError('cancelled', 'The connection has closed'));
    this.dispatcher.services.advisoryLocks.releaseAllOf(this.session);
    this.openQuery?.end();
    this.onClosed?.();
  }

  answer(reply: Reply, asked = UNREADABLE): void {
    if (this.#first === undefined) this.#send(reply, asked);
    else {
      const lasted = lasting(reply);
      const pending = this.#enqueue(loadOf(lasted instanceof ErrorReply ? lasted.text.length : lasted.length));
      [pending.reply, pending.asked] = [lasted, asked];
    }
  }

  answerLater(count: number, bytes: number, mostReplyBytes: number, replies: Promise<readonly Reply[]>): void {
    const pending = this.#enqueue(count * (1 + expectedLoadOf(mostReplyBytes)) + loadOf(bytes));
    void replies.then((all) => {
      pending.earlierReplies = all.slice(0, -1);
      this.#settle(pending, all[all.length - 1]);
    });
  }

  hold(call: object): void {
    this.#holder = call;
    this.#expectedLoad = HEAVY_LOAD;
  }

  expect(bytes: number): void {
    this.#expectedLoad = Math.max(this.#expectedLoad, expectedLoadOf(bytes));
  }

  release(call: object): void {
    if (this.#holder !== call) return;
    this.#holder = undefined;
    this.listener.onProgress();
  }

  #start(line: Line, asked: Asked): Reply | Promise<Reply> {
    const { bytes, start, end } = line;
    this.#expectedLoad = 0;
    if (!startsAsJson(line)) return this.#startLegacy(line, asked);
    if (end - start > MAX_INLINE_JOB_BYTES || this.dispatcher.supervisor.attempt !== undefined) {
      return this.#startLater(line, asked);
    }
    const request = this.#splitter.split(bytes, start, end);
    const mode = this.dispatcher.modeOf(request);
    asked.mode = mode;
    if (mode?.turn === 'alone') return this.#startLater(line, asked, request);
    if (mode?.turn === 'scan') this.#expectedLoad = HEAVY_LOAD;
    const reply = this.dispatcher.dispatch(request, mode, this);
    const isPromised = reply instanceof Promise;
    if (mode?.name === 'get' && !isPromised) this.#runStart = { kind: GetRun, request, start, end };
    if ((mode?.name === 'insert' || mode?.name === 'update') && isPromised)
      this.#runStart = { kind: WriteRun, request, start, end };
    return reply;
  }

  #startLegacy({ bytes, start, end }: Line, asked: Asked): Reply | Promise<Reply> {
    const refusal = this.dispatcher.refuseUnlessReadsAll(this);
    if (refusal !== undefined) return refusal;
    checkUtf8(bytes, start, end);
    const text = bytes.toString('utf8', start, end).replace(/^ +|\r$/g, '');
    const json = translateLegacyLine(text);
    if (json === undefined) {
      const command = excerpt(commandOfLegacyLine(text)).replaceAll('\0', '\ufffd');
      return new ErrorReply('unknown_mode', `Error: Unknown command: ${command}`);
    }
    const reply = this.#start({ bytes: json, start: 0, end: json.length }, asked);
    this.#runStart = undefined;
    return reply;
  }

  /** For a request that must wait for a worker to split it, for those before it, or for a recovery. */
  async #startLater(line: Line, asked: Asked, split?: Request): Promise<Reply> {
    const turn = {};
    this.hold(turn);
    const earlier = this.isIdle ? undefined : this.#whenFirstInLine();
    try {
      await this.dispatcher.supervisor.attempt;
      const request = split ?? (await this.#split(line));
      const mode = this.dispatcher.modeOf(request);
      asked.mode = mode;
      if (mode?.turn === 'alone') await earlier;
      await this.dispatcher.supervisor.attempt;
      const reply = this.dispatcher.dispatch(request, mode, this);
      if (!(reply instanceof Promise)) return lasting(reply);
      if (mode?.turn !== 'alone') this.release(turn);
      return await reply;
    } finally {
      this.release(turn);
    }
  }

  #whenFirstInLine(): Promise<void> {
    return new Promise((resolve) => {
      this.#onFirstInLine = resolve;
    });
  }

  /** A short line needs no engine, so that a rollback reaches the dispatcher even while there is none. */
  async #split({ bytes, start, end }: Line): Promise<Request> {
    if (end - start <= MAX_INLINE_JOB_BYTES) return new RequestSplitter().split(bytes, start, end);
    // Nobody is known to be asking yet, so all such work shares one turn.
    return new Request(
      bytes,
      await this.dispatcher.supervisor.engine.runJob(splitLargeRequest, { bytes, start, end }, end - start, ''),
    );
  }

  #await(promise: Promise<Reply>, line: Line, asked: Asked): void {
    const pending = this.#enqueue(Math.min(HEAVY_LOAD, this.#expectedLoad + loadOf(line.end - line.start)));
    pending.release = line.release;
    pending.asked = asked;
    promise.then(
      (reply) => this.#settle(pending, reply),
      (error) => this.#settle(pending, this.dispatcher.replyToError(error)),
    );
  }

  #settle(pending: Pending, reply: Reply): void {
    pending.reply = reply;
    if (pending === this.#first) this.#deliver();
  }

  #enqueue(load: number): Pending {
    const pending = new Pending();
    pending.load = load;
    this.#load += load;
    if (this.#last === undefined) this.#first = pending;
    else this.#last.next = pending;
    this.#last = pending;
    return pending;
  }

  /**
   * Only here, in the order of the replies, is it known which requests of a transaction come after one that failed.
   * Those that overlap may have run by then; a request that runs alone has seen the failure itself.
   */
  #send(reply: Reply, { mode }: Asked): void {
    const { transaction } = this;
    const failure =
      mode !== undefined && mode.turn !== 'alone' && !mode.checksItself ? transaction?.failure : undefined;
    if (transaction !== undefined && errorCodeOf(reply) !== undefined && abortsOnFailure(mode))
      transaction.noteFailure();
    this.listener.onReply(failure === undefined ? reply : errorReply(failure));
  }

  #deliver(): void {
    for (let first = this.#first; first?.reply !== undefined; first = this.#first) {
      this.#first = first.next;
      this.#load -= first.load;
      for (const reply of first.earlierReplies) this.listener.onReply(reply);
      this.#send(first.reply, first.asked);
      first.release?.();
    }
    if (this.#first === undefined) this.#last = undefined;
    // A request that waits for those before it holds back all after it, so it is the last.
    if (this.#first === this.#last) this.#onFirstInLine?.();
    this.listener.onProgress();
  }
}

/** A line that cannot be read may have been a write. */
function abortsOnFailure(mode: Mode | undefined): boolean {
  return mode === undefined || mode.abortsOnFailure === true || (mode.permission !== 'r' && !mode.onlyReads);
}

function expectedLoadOf(mostReplyBytes: number): number {
  return Math.min(MAX_EXPECTED_LOAD, mostReplyBytes >>> EXPECTED_BYTES_SHIFT);
}

function loadOf(bytes: number): number {
  return 1 + (bytes >> 13);
}

/** A blank line counts as JSON, so that it gets a JSON error. */
export function startsAsJson({ bytes, start, end }: Line): boolean {
  let at = start;
  while (at < end && (bytes[at] === 0x20 || bytes[at] === 0x09 || bytes[at] === 0x0d)) at++;
  return at === end || bytes[at] === 0x7b;
}
