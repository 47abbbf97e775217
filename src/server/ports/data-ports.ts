/** The ports that speak the line protocol, PORT and PROXY_PORT, and all their connections. */
import { type BlockList, createServer, type Server, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { type SecureContext, TLSSocket } from 'node:tls';
import { OWN_PROCESS } from '../../access/access.js';
import { isListed, isLoopback, listOfRanges } from '../../access/addresses.js';
import { NO_BYTES } from '../../base/bytes.js';
import { ShardwellError } from '../../base/errors.js';
import type { Dispatcher } from '../../frontends/json/dispatcher.js';
import { errorReply } from '../../frontends/json/reply.js';
import type { LineBuffers } from '../../frontends/partial-line.js';
import { isOwnUser } from '../../frontends/socket-owner.js';
import type { Peer } from '../../session/context.js';
import type { Log } from '../../storage/host.js';
import type { Settings } from '../settings.js';
import { BusyPoll } from './busy-poll.js';
import { Connection, END_OF_REPLY, streamOf } from './connection.js';
import { DirectSocket } from './direct-socket.js';
import { listen, listenOnPath } from './listen.js';
import { parseProxyHeader } from './proxy-header.js';

const SOCKET_OPTIONS = { allowHalfOpen: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 };
/** A refused socket stays open for a moment, or its reply could be lost in a reset; but only so many do. */
const MAX_LINGERING_REFUSALS = 16;
const REFUSAL_LINGER_MS = 250;
const WARNING_GAP_MS = 60_000;

export class DataPorts {
  /** For new connections to PORT. */
  secureContext: SecureContext | undefined;
  refusedCount = 0;
  readonly #connections = new Set<Connection>();
  /** Sockets in their TLS handshake, or before the end of their PROXY header. */
  readonly #arriving = new Set<Socket>();
  /** For each connection that came by no port, its end. */
  readonly #attached = new Set<Promise<unknown>>();
  readonly #servers: Server[] = [];
  readonly #warnedAtMs = new Map<string, number>();
  readonly #poll: BusyPoll | undefined;
  #lingering = 0;
  #ticker: NodeJS.Timeout | undefined;

  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly buffers: LineBuffers,
    private readonly settings: Settings,
    readonly limit: number,
    private readonly log: Log,
  ) {
    this.#poll = BusyPoll.of(settings.BUSY_POLL_US, dispatcher.services.activity);
  }

  get count(): number {
    return this.#connections.size + this.#arriving.size;
  }

  /** Returns PORT as it was bound. */
  async listen(): Promise<number> {
    const { BIND, PORT, PROXY_PORT, PROXY_FROM, REQUEST_TIMEOUT } = this.settings;
    const direct = this.#serverFor((socket) => this.#acceptDirect(socket), true);
    const port = await listen(direct, BIND, PORT, 'PORT', this.log);
    if (typeof PROXY_PORT === 'string') {
      const server = this.#serverFor((socket) => this.#acceptProxied(socket, true), false);
      await listenOnPath(server, PROXY_PORT, 'PROXY_PORT', this.log);
    } else if (PROXY_PORT > 0) {
      const [proxies, named] = [PROXY_FROM, PROXY_FROM.filter((entry) => entry !== 'loopback')].map(listOfRanges);
      const server = this.#serverFor((socket) => this.#acceptProxyByTcp(socket, proxies, named), false);
      await listen(server, BIND, PROXY_PORT, 'PROXY_PORT', this.log);
    }
    this.#ticker = setInterval(() => {
      for (const connection of this.#connections) connection.tick(REQUEST_TIMEOUT);
    }, 1000);
    return port;
  }

  /** For a client in this very process. */
  attach(stream: Duplex): void {
    this.#open(stream, OWN_PROCESS);
    const closed = new Promise((resolve) => stream.once('close', resolve));
    this.#attached.add(closed);
    void closed.then(() => this.#attached.delete(closed));
  }

  /** Refuses new connections, and gives those that are open this long to finish what they have started. */
  async close(drainMs: number): Promise<void> {
    const closed = Promise.all([
      ...this.#servers.map((server) => new Promise((resolve) => server.close(resolve))),
      ...this.#attached,
    ]);
    for (const socket of this.#arriving) socket.destroy();
    for (const connection of this.#connections) connection.drain();
    const deadline = setTimeout(() => {
      this.log('warn', `closing ${this.#connections.size} connections that did not finish in time`);
      for (const connection of this.#connections) connection.destroy();
    }, drainMs);
    await closed;
    clearTimeout(deadline);
    clearInterval(this.#ticker);
  }

  #serverFor(accept: (socket: Socket) => void, maySpeakTls: boolean): Server {
    const server = createServer(SOCKET_OPTIONS, (socket) => {
      socket.on('error', () => socket.destroy());
      if (this.count < this.limit) accept(socket);
      else this.#refuse(socket, maySpeakTls && this.secureContext !== undefined);
    });
    this.#servers.push(server);
    return server;
  }

  #acceptDirect(plain: Socket): void {
    const peer = { address: plain.remoteAddress ?? '', mayBeTrusted: true, isOwnUser: isOwnUser(plain) };
    if (this.secureContext === undefined) {
      this.#open(new DirectSocket(plain), peer, this.#poll);
      return;
    }
    const socket = new TLSSocket(plain, { isServer: true, secureContext: this.secureContext });
    const arrived = this.#awaitArrival(socket);
    // Outside a tls.Server, Node reports a bad record after the handshake only as '_tlsError'.
    for (const event of ['error', '_tlsError']) socket.on(event, () => socket.destroy());
    socket.once('secure', () => {
      arrived();
      this.#open(socket, peer, this.#poll);
    });
  }

  /** Any user of this machine can connect from loopback and name any address, unless PROXY_FROM vouches for them all. */
  #acceptProxyByTcp(socket: Socket, proxies: BlockList, vouchedFor: BlockList): void {
    const address = socket.remoteAddress ?? '';
    if (isListed(proxies, address)) this.#acceptProxied(socket, isListed(vouchedFor, address) || isOwnUser(socket));
    else {
      const warning = `closing connections to PROXY_PORT from ${address}, which is not in PROXY_FROM`;
      this.#turnAway(socket, 'not a proxy', warning);
    }
  }

  #acceptProxied(accepted: Socket, isBelieved: boolean): void {
    const direct = new DirectSocket(accepted);
    const { socket } = direct;
    const arrived = this.#awaitArrival(socket);
    let received = NO_BYTES;
    direct.onBytes = (bytes, length) => {
      received = Buffer.concat([received, bytes.subarray(0, length)]);
      const header = parseProxyHeader(received);
      if (header === 'invalid') {
        this.#turnAway(socket, 'no header', 'closing connections to PROXY_PORT that do not start with a PROXY header');
      }
      if (typeof header === 'string') return;
      arrived();
      // Whoever is on the proxy's own machine has come in by its public door, and gets no trust for that.
      const { address } = header;
      const peer = { address, mayBeTrusted: isBelieved && !isLoopback(address), isOwnUser: false };
      this.#open(direct, peer, this.#poll).receive(received.subarray(header.length));
    };
  }

  /** Closes the socket, unless the returned function is called in time and before the peer has ended. */
  #awaitArrival(socket: Socket): () => void {
    const giveUp = (): void => void socket.destroy();
    const deadline = setTimeout(giveUp, 1000 * this.settings.REQUEST_TIMEOUT);
    const arrived = (): void => {
      clearTimeout(deadline);
      this.#arriving.delete(socket);
      socket.off('end', giveUp).off('close', arrived);
    };
    this.#arriving.add(socket.on('end', giveUp).on('close', arrived));
    return arrived;
  }

  #open(carrier: Duplex | DirectSocket, peer: Peer, poll?: BusyPoll): Connection {
    const connection = new Connection(carrier, peer, this.dispatcher, this.buffers, poll);
    this.#connections.add(connection);
    streamOf(carrier).on('close', () => this.#connections.delete(connection));
    return connection;
  }

  #refuse(plain: Socket, isSecure: boolean): void {
    this.refusedCount++;
    this.#warn('full', `refusing connections: ${this.limit} are open, which is the limit`);
    if (this.#lingering >= MAX_LINGERING_REFUSALS) {
      plain.destroy();
      return;
    }
    const socket = isSecure ? new TLSSocket(plain, { isServer: true, secureContext: this.secureContext }) : plain;
    const refusal = errorReply(new ShardwellError('too_many_connections', `Too many connections (max ${this.limit})`));
    const deadline = setTimeout(() => socket.destroy(), REFUSAL_LINGER_MS);
    this.#lingering++;
    socket
      .on('error', () => socket.destroy())
      .on('close', () => {
        clearTimeout(deadline);
        this.#lingering--;
      });
    socket.resume().end(refusal.text + END_OF_REPLY);
  }

  #turnAway(socket: Socket, kind: string, warning: string): void {
    this.#warn(kind, warning);
    socket.destroy();
  }

  /** Strangers must not be able to fill the log. */
  #warn(kind: string, message: string): void {
    if (Date.now() - (this.#warnedAtMs.get(kind) ?? 0) < WARNING_GAP_MS) return;
    this.#warnedAtMs.set(kind, Date.now());
    this.log('warn', message);
  }
}
