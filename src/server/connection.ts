/**
 * One TCP connection. It reads only as fast as its requests can be started, and starts none while the peer is behind
 * in reading its replies, so neither direction can make the server buffer without bound.
 */
import type { Socket } from 'node:net';
import { Conversation, type ConversationListener, type Line } from '../protocol/conversation.js';
import type { Dispatcher } from '../protocol/dispatcher.js';
import { errorReply, isPrintable, type Reply } from '../protocol/reply.js';
import { ByteWriter, copyBytes } from '../values/bytes.js';
import { ShardwellError } from '../values/errors.js';
import { type LineBuffers, LineReader } from './line-reader.js';

const END_OF_REPLY = '\n\0\n';
/** Generous, because a simple client may send a whole pipeline before it reads any reply. */
const MAX_UNSENT_BYTES = 16 * 2 ** 20;
const FLUSH_BYTES = 64 * 1024;
/** Closing a socket with unread input resets it, which can destroy the last replies; the peer gets this long to close. */
const LINGER_MS = 250;

const SHUTTING_DOWN = errorReply(new ShardwellError('shutting_down', 'Server shutting down'));
const QUIT = /^ *quit *\r?$/i;
/** A web page can make a browser send a request here, and its body could hold a line of the page's choosing. */
const HTTP = /^[A-Z]+ (\/|\*|\S+:)/;

export class Connection implements ConversationListener {
  readonly #conversation: Conversation;
  readonly #lines: LineReader;
  readonly #out = new ByteWriter(512);
  #state: 'open' | 'draining' | 'quitting' | 'closed' = 'open';
  #inputEnded = false;
  #paused = false;
  #scheduled = false;

  constructor(
    private readonly socket: Socket,
    private readonly dispatcher: Dispatcher,
    private readonly buffers: LineBuffers,
  ) {
    this.#conversation = new Conversation(dispatcher, socket.remoteAddress ?? '', this);
    this.#lines = new LineReader(buffers);
    socket.on('data', (chunk: Buffer) => {
      if (this.#state === 'open' || this.#state === 'draining') this.#lines.push(chunk);
      this.#work();
    });
    socket.on('end', () => {
      this.#inputEnded = true;
      this.#lines.end();
      this.#work();
    });
    socket.on('drain', () => this.#work());
    socket.on('error', () => socket.destroy());
    socket.on('close', () => {
      this.#state = 'closed';
      this.#lines.discard();
    });
  }

  /** Finishes the requests that have started, refuses any others, and closes. */
  drain(): void {
    if (this.#state === 'open') this.#state = 'draining';
    this.#work();
  }

  destroy(): void {
    this.socket.destroy();
  }

  onReply(reply: Reply): void {
    if (this.#state === 'closed') return;
    const out = this.#out;
    if (isPrintable(reply)) reply.print(out);
    else if (reply.length >= FLUSH_BYTES) {
      this.#flush();
      this.socket.write(reply);
    } else if (typeof reply === 'string') out.utf8(reply);
    else out.append(reply);
    out.latin1(END_OF_REPLY);
    if (out.length >= FLUSH_BYTES) this.#flush();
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

  #serve(): void {
    while (this.#state !== 'quitting' && this.#conversation.isReady && this.socket.writableLength < MAX_UNSENT_BYTES) {
      const line = this.#lines.next();
      if (line === undefined) break;
      this.#take(line);
    }
    this.#flush();
    const waiting = this.#lines.hasUnreadBytes && this.#state !== 'quitting';
    if (waiting !== this.#paused) this.socket[waiting ? 'pause' : 'resume']();
    this.#paused = waiting;
    if (!waiting && this.#conversation.isIdle && (this.#inputEnded || this.#state !== 'open')) this.#close();
  }

  #take(line: Line | 'too long'): void {
    if (line === 'too long') {
      const message = `Request too large (max ${this.buffers.maxLineBytes} bytes)`;
      this.#conversation.answer(errorReply(new ShardwellError('request_too_large', message)));
    } else if (endsConversation(line)) this.#state = 'quitting';
    else if (this.#state === 'draining') this.#conversation.answer(SHUTTING_DOWN);
    else this.#conversation.take(line);
  }

  #flush(): void {
    const out = this.#out;
    if (out.length === 0) return;
    const bytes = Buffer.allocUnsafe(out.length);
    copyBytes(out.bytes, 0, out.length, bytes, 0);
    out.clear();
    this.socket.write(bytes);
  }

  #close(): void {
    this.#state = 'closed';
    this.socket.end(() => setTimeout(() => this.socket.destroy(), LINGER_MS).unref());
  }
}

function endsConversation({ bytes, start, end }: Line): boolean {
  if (bytes[start] === 0x7b) return false;
  const head = bytes.toString('latin1', start, Math.min(end, start + 256));
  return QUIT.test(head) || HTTP.test(head) || /^host:/i.test(head);
}
