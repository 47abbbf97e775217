/**
 * A pipelining connection. A request is one line, and is written at once; its reply is the bytes up to the next
 * `00 0A`, and replies come in the order of the requests. The socket is read only as fast as replies are taken.
 * Invariant: once one reply is abandoned or cut short, every later one fails too, so none meets the wrong request.
 */
import { connect, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { ShardwellError } from '../base/errors.js';
import { encodeRequest, looksLikeError, type Parameters, ReplyError } from './messages.js';
import type { TlsOptions } from './tls.js';

const CONNECT_TIMEOUT_MS = 10_000;
const KEEP_ALIVE_MS = 30_000;
/** The first byte of what a TLS server may answer to plain text. It holds a NUL, so it would pass for a reply. */
const TLS_ALERT = 0x15;
const NEWLINE = Buffer.from('\n');

export interface Endpoint {
  readonly host: string;
  readonly port: number;
  readonly token?: string | undefined;
  readonly tls?: TlsOptions | undefined;
  /** What to tell a person when nothing answers there. */
  readonly advice?: string | undefined;
}

export class Connection {
  readonly #chunks: AsyncIterator<Buffer>;
  #unread: Buffer = Buffer.alloc(0);
  /** The line break after a reply's NUL may come in a later chunk. */
  #bytesToSkip = 0;
  #isFresh = true;
  #lastReply: Promise<void> = Promise.resolve();

  static async open(endpoint: Endpoint): Promise<Connection> {
    const { host, port, tls } = endpoint;
    const secure = tls && (await import('./tls.js'));
    const socket = tls && secure ? secure.connectSecurely(host, port, tls) : connect({ host, port });
    let reached = false;
    socket
      .setNoDelay()
      .setKeepAlive(true, KEEP_ALIVE_MS)
      .once('connect', () => {
        reached = true;
      });
    try {
      await whenReady(socket, tls ? 'secureConnect' : 'connect');
    } catch (error) {
      const hint = reached ? (tls?.advice ?? secure?.HANDSHAKE_ADVICE) : endpoint.advice;
      throw new ShardwellError('connection_failed', `Cannot connect to ${placeOf(endpoint)}: ${reasonOf(error)}`, hint);
    }
    return new Connection(socket, endpoint, placeOf(endpoint));
  }

  /** To a database in this process, which has no address and needs no token. */
  static over(stream: Duplex, place: string): Connection {
    return new Connection(stream, { host: '', port: 0 }, place);
  }

  private constructor(
    private readonly socket: Duplex,
    public endpoint: Endpoint,
    /** What messages call the other side. */
    readonly place: string,
  ) {
    this.#chunks = socket[Symbol.asyncIterator]();
  }

  /** Not so once the other side is known to have closed it. */
  get isOpen(): boolean {
    return this.socket.writable && !this.socket.readableEnded;
  }

  /** Later requests carry the user's token. */
  async logIn(user: string, password: string): Promise<void> {
    const { token } = await this.ask<{ token: string }>({ mode: 'login', user, password });
    this.endpoint = { ...this.endpoint, token };
  }

  /** The request's line, with this connection's token. */
  encode(parameters: Parameters): string {
    return encodeRequest({ ...parameters, auth: this.endpoint.token });
  }

  /**
   * A long line may be given in parts. Hands over the reply's body part by part. If `receive` throws, the connection is
   * closed.
   */
  stream(line: string | readonly Buffer[], receive: (part: Buffer) => unknown): Promise<void> {
    const { socket } = this;
    // The requests of one turn leave in one write.
    if (socket.writableCorked === 0) {
      socket.cork();
      process.nextTick(() => socket.uncork());
    }
    if (typeof line === 'string') socket.write(`${line}\n`);
    else for (const part of [...line, NEWLINE]) socket.write(part);
    this.#lastReply = this.#lastReply.then(() => this.#readReply(receive));
    return this.#lastReply;
  }

  /** The reply's body, whether or not it is an error. */
  async send(parameters: Parameters): Promise<Buffer> {
    const parts: Buffer[] = [];
    await this.stream(this.encode(parameters), (part) => parts.push(part));
    return Buffer.concat(parts);
  }

  /** Throws an error reply. Not for records: parsing rounds large numbers. */
  async ask<Reply>(parameters: Parameters): Promise<Reply> {
    const body = await this.send(parameters);
    if (looksLikeError(body)) {
      throw new ReplyError(body.toString());
    }
    try {
      return JSON.parse(body.toString());
    } catch {
      throw new ShardwellError('invalid_json', `The reply of ${this.place} to ${parameters.mode} is not JSON`);
    }
  }

  close(): void {
    this.socket.destroy();
  }

  async #readReply(receive: (part: Buffer) => unknown): Promise<void> {
    try {
      for (let end = -1; end < 0; ) {
        const chunk = this.#unread.length > 0 ? this.#unread : await this.#nextChunk();
        const start = this.#bytesToSkip;
        end = chunk.indexOf(0, start);
        this.#bytesToSkip = end < 0 ? 0 : 1;
        this.#unread = chunk.subarray(end < 0 ? chunk.length : end + 1);
        await receive(chunk.subarray(start, end < 0 ? chunk.length : end));
      }
    } catch (error) {
      this.close();
      throw error;
    }
  }

  async #nextChunk(): Promise<Buffer> {
    const isFirst = this.#isFresh;
    this.#isFresh = false;
    let reason = 'it was closed before the reply ended';
    try {
      const { done, value } = await this.#chunks.next();
      if (!done && !(isFirst && value[0] === TLS_ALERT)) {
        return value;
      }
    } catch (error) {
      reason = reasonOf(error);
    }
    const mayNeedTls = isFirst && this.endpoint.tls === undefined;
    throw new ShardwellError(
      'connection_failed',
      `Lost the connection to ${this.place}: ${reason}`,
      `The request may or may not have taken effect.${mayNeedTls ? ' Check whether the server expects TLS.' : ''}`,
    );
  }
}

/** The error listener stays: a later error is met by whoever reads next. */
function whenReady(socket: Socket, event: string): Promise<void> {
  return new Promise((resolve, reject) => {
    const giveUp = (): void => void socket.destroy(new Error(`no answer in ${CONNECT_TIMEOUT_MS / 1000} s`));
    const timer = setTimeout(giveUp, CONNECT_TIMEOUT_MS).unref();
    socket.on('error', reject).once(event, () => {
      clearTimeout(timer);
      resolve();
    });
  });
}

function placeOf({ host, port, tls }: Endpoint): string {
  return `${host} port ${port}${tls ? ' with TLS' : ''}`;
}

const REASONS = new Map([
  ['ECONNREFUSED', 'nothing is listening there'],
  ['ECONNRESET', 'the other side closed the connection'],
  ['ENOTFOUND', 'there is no host of that name'],
]);

function reasonOf(error: unknown): string {
  if (!(error instanceof Error)) {
    return String(error);
  }
  if (!('code' in error)) {
    return error.message;
  }
  const code = String(error.code);
  // OpenSSL's message is a dump of its error stack; its reason is the readable part.
  return `${REASONS.get(code) ?? ('reason' in error ? error.reason : error.message)} (${code})`;
}
