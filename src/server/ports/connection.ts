/**
 * One TCP connection. It reads only as fast as its requests can be started, and starts none while the peer is behind
 * in reading its replies, so neither direction can make the server buffer without bound.
 */

import type { Duplex } from 'node:stream';
import { ByteWriter, copyBytes } from '../../base/bytes.js';
import { opensAsError } from '../../base/error-opening.js';
import { ShardwellError } from '../../base/errors.js';
import { Conversation, type ConversationListener, type Line } from '../../frontends/json/conversation.js';
import type { Dispatcher } from '../../frontends/json/dispatcher.js';
import { errorCodeOf, errorReply, isPrintable, type Reply, writeReply } from '../../frontends/json/reply.js';
import { type LineBuffers, requestTimedOut } from '../../frontends/partial-line.js';
import type { Peer } from '../../session/context.js';
import type { BusyPoll } from './busy-poll.js';
import { DirectSocket } from './direct-socket.js';
import { LineReader } from './line-reader.js';

const SPACE = 0x20;
const NEWLINE = 0x0a;
export const END_OF_REPLY = '\n\0\n';
/** Generous, because a simple client may send a whole pipeline before it reads any reply. */
const MAX_UNSENT_BYTES = 16 * 2 ** 20;
/** When all connections together hold too much, one that has not taken a reply for this long is closed. */
const MAX_UNREAD_SECONDS = 2;
const FIRST_OUT_BYTES = 512;
const FLUSH_BYTES = 64 * 1024;
/**
 * Closing a socket with unread input resets it, which can destroy the last replies; the peer gets this long to close.
 */
const LINGER_MS = 250;

const SHUTTING_DOWN = errorReply(new ShardwellError('shutting_down', 'Server shutting down'));
const QUIT = /^ *quit *\r?$/i;
/** A web page can make a browser send a request here, and its body could hold a line of the page's choosing. */
const HTTP = /^[A-Z]+ (\/|\*|\S+:)/;

export class Connection implements ConversationListener {
  readonly #conversation: Conversation;
  readonly #lines: LineReader;
  private readonly socket: Duplex;
  readonly #direct: DirectSocket | undefined;
  readonly #out = new ByteWriter(FIRST_OUT_BYTES);
  #state: 'open' | 'draining' | 'quitting' | 'closed' = 'open';
  #inputEnded = false;
  #paused = false;
  #scheduled = false;
  /** As last counted in the meter. */
  #unsentBytes = 0;
  /** For how long nothing has come, the line in progress has been coming, and no reply has been read. */
  #silentSeconds = 0;
  #lineSeconds = 0;
  #unreadSeconds = 0;

  constructor(
    carrier: Duplex | DirectSocket,
    private readonly peer: Peer,
    private readonly dispatcher: Dispatcher,
    private readonly buffers: LineBuffers,
    private readonly poll?: BusyPoll,
  ) {
    this.#conversation = new Conversation(dispatcher, peer, this);
    const socket = streamOf(carrier);
    this.socket = socket;
    this.#lines = new LineReader(buffers, peer.address);
    if (carrier instanceof DirectSocket) {
      this.#direct = carrier;
      carrier.onBytes = (bytes, length) => this.#receiveBorrowed(bytes, length);
    } else socket.on('data', (chunk: Buffer) => this.receive(chunk));
    socket.on('end', () => {
      this.#inputEnded = true;
      this.#lines.end();
      this.#work();
    });
    socket.on('drain', () => this.#work());
    socket.on('error', () => socket.destroy());
    socket.on('close', () => {
      this.#state = 'closed';
      this.#conversation.close();
      this.#lines.discard();
      this.#meterUnsent(0);
    });
  }

  receive(chunk: Buffer): void {
    this.#silentSeconds = 0;
    if (!this.#lines.isWithinLine) this.poll?.onReceived(this.peer);
    if (this.#state === 'open' || this.#state === 'draining') this.#lines.push(chunk);
    this.#work();
  }

  /** For the first `length` bytes of a buffer that is about to be used again. */
  #receiveBorrowed(bytes: Buffer, length: number): void {
    const piece = this.#lines.isWithinLine ? bytes.subarray(0, length) : undefined;
    if (piece === undefined || piece.includes(NEWLINE)) {
      const chunk = Buffer.allocUnsafe(length);
      bytes.copy(chunk, 0, 0, length);
      this.receive(chunk);
    } else {
      // No line lies within the piece, and the one that it belongs to is gathered elsewhere.
      this.receive(piece);
      this.#lines.keepCopyOf(piece);
    }
  }

  /** Call once a second. A line that trickles in gets ten times as long as a silent one. */
  tick(timeoutSeconds: number): void {
    if (this.socket.destroyed) return;
    this.#meterUnsent(this.socket.writableLength);
    if (this.#unsentBytes > FLUSH_BYTES && ++this.#unreadSeconds > MAX_UNREAD_SECONDS && this.buffers.meter.isOver) {
      this.destroy();
    }
    // The drain event does not come for a backlog too short to have filled the socket's buffer.
    if (this.#paused) this.#work();
    if (!this.#lines.isWithinLine || this.#paused || this.#state !== 'open') return;
    if (++this.#silentSeconds <= timeoutSeconds && ++this.#lineSeconds <= 10 * timeoutSeconds) return;
    this.#lines.discard();
    this.#conversation.answer(errorReply(requestTimedOut(timeoutSeconds)));
    this.#state = 'quitting';
    this.#work();
  }

  /** Finishes the requests that have started, refuses any others, and closes. */
  drain(): void {
    if (this.#state === 'open') this.#state = 'draining';
    this.#work();
  }

  destroy(): void {
    this.socket.destroy();
  }

  /** A result that would open as an error does, such as a record with a field `error`, gets a space after its `{`. */
  onReply(reply: Reply): void {
    if (this.#state === 'closed') return;
    if (!isPrintable(reply) && reply.length >= FLUSH_BYTES) this.#writeLarge(reply);
    else this.#gather(reply);
    this.#out.latin1(END_OF_REPLY);
    if (this.#out.length >= FLUSH_BYTES) this.#flush();
  }

  #gather(reply: Reply): void {
    const out = this.#out;
    const start = out.length;
    writeReply(out, reply);
    if (!opensAsError(out.bytes, start, out.length) || errorCodeOf(reply) !== undefined) return;
    out.byte(SPACE);
    out.bytes.copyWithin(start + 2, start + 1, out.length - 1)[start + 1] = SPACE;
  }

  #writeLarge(reply: string | Buffer): void {
    const bytes = typeof reply === 'string' ? Buffer.from(reply) : reply;
    const isSetApart = opensAsError(bytes);
    if (isSetApart) this.#out.latin1('{ ');
    this.#flush();
    this.socket.write(isSetApart ? bytes.subarray(1) : bytes);
  }

  /** Waits for the other replies of this turn of the event loop, to send them all in one write. */
  onProgress(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    process.nextTick(() => {
      this.#scheduled = false;
      this.#work();
    });
  }

  /** What goes wrong here, such as memory that cannot be had, costs this connection and not the server. */
  #work(): void {
    try {
      if (this.#state !== 'closed') this.#serve();
    } catch (error) {
      this.dispatcher.report(error);
      this.destroy();
    }
  }

  get #hasRoom(): boolean {
    const maxUnsentBytes = this.buffers.meter.isOver ? 0 : MAX_UNSENT_BYTES;
    return this.#conversation.isReady && this.socket.writableLength <= maxUnsentBytes;
  }

  #serve(): void {
    while (this.#state !== 'quitting' && this.#hasRoom) {
      const line = this.#lines.next();
      if (line === undefined) break;
      this.#take(line);
      const run =
        this.#lines.hasUnreadBytes && !(line instanceof ShardwellError) && this.#state === 'open'
          ? this.#conversation.beginRun(this.#lines)
          : undefined;
      while (run !== undefined && this.#hasRoom && run.step(this.#lines));
    }
    this.#flush();
    this.poll?.onServed();
    this.#meterUnsent(this.socket.writableLength);
    const waiting = this.#lines.hasUnreadBytes && this.#state !== 'quitting';
    if (waiting !== this.#paused) this.socket[waiting ? 'pause' : 'resume']();
    this.#paused = waiting;
    if (!waiting && this.#conversation.isIdle && (this.#inputEnded || this.#state !== 'open')) this.#close();
  }

  #take(line: Line | ShardwellError): void {
    this.#lineSeconds = 0;
    if (line instanceof ShardwellError) this.#conversation.answer(errorReply(line));
    else if (this.#state === 'open' && !endsConversation(line)) this.#conversation.take(line);
    else {
      if (endsConversation(line)) this.#state = 'quitting';
      else this.#conversation.answer(SHUTTING_DOWN);
      line.release?.();
    }
  }

  #meterUnsent(bytes: number): void {
    if (bytes === this.#unsentBytes) return;
    if (bytes < this.#unsentBytes) this.#unreadSeconds = 0;
    this.buffers.meter.add(this.peer.address, bytes - this.#unsentBytes);
    this.#unsentBytes = bytes;
  }

  #flush(): void {
    const out = this.#out;
    if (out.length === 0) return;
    const sent = this.#direct?.writeNow(out.bytes, out.length) ?? 0;
    if (sent < out.length) {
      const rest = Buffer.allocUnsafe(out.length - sent);
      copyBytes(out.bytes, sent, out.length, rest, 0);
      this.socket.write(rest);
    }
    out.clear();
  }

  #close(): void {
    this.#state = 'closed';
    this.socket.end(() => setTimeout(() => this.socket.destroy(), LINGER_MS).unref());
  }
}

export function streamOf(carrier: Duplex | DirectSocket): Duplex {
  return carrier instanceof DirectSocket ? carrier.socket : carrier;
}

function endsConversation({ bytes, start, end }: Line): boolean {
  if (bytes[start] === 0x7b) return false;
  const head = bytes.toString('latin1', start, Math.min(end, start + 256));
  return QUIT.test(head) || HTTP.test(head) || /^host:/i.test(head);
}
