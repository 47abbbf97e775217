import { once } from 'node:events';
import { createServer, type Server } from 'node:net';
import type { Dispatcher } from '../protocol/dispatcher.js';
import type { Log } from '../storage/host.js';
import { ShardwellError, systemErrorCode, toFailure } from '../values/errors.js';
import { Connection } from './connection.js';
import { LineBuffers } from './line-reader.js';
import type { Settings } from './settings.js';

const BACKLOG = 4096;

export class TcpListener {
  readonly #connections = new Set<Connection>();
  readonly #server: Server;

  constructor(
    dispatcher: Dispatcher,
    private readonly settings: Settings,
    private readonly log: Log,
  ) {
    // The limit counts the line break.
    const buffers = new LineBuffers(settings.MAX_REQUEST_SIZE - 1);
    this.#server = createServer(
      { allowHalfOpen: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 },
      (socket) => {
        const connection = new Connection(socket, dispatcher, buffers);
        this.#connections.add(connection);
        socket.on('close', () => this.#connections.delete(connection));
      },
    );
  }

  /** Returns the port, which the system picks if PORT is 0. */
  async listen(): Promise<number> {
    const { BIND: host, PORT: port } = this.settings;
    try {
      await once(this.#server.listen({ host, port, backlog: BACKLOG }), 'listening');
    } catch (error) {
      const reason =
        systemErrorCode(error) === 'EADDRINUSE' ? 'another program has that port' : toFailure(error).message;
      throw new ShardwellError(
        'invalid_setting',
        `Cannot listen on ${host} port ${port}: ${reason}`,
        'Set PORT or BIND.',
      );
    }
    this.#server.on('error', (error) => this.log('error', `could not accept a connection: ${error.message}`));
    const address = this.#server.address();
    return typeof address === 'object' && address !== null ? address.port : port;
  }

  /** Refuses new connections, and gives those that are open this long to finish what they have started. */
  async close(drainMs: number): Promise<void> {
    const closed = new Promise((resolve) => this.#server.close(resolve));
    for (const connection of this.#connections) connection.drain();
    const deadline = setTimeout(() => {
      this.log('warn', `closing ${this.#connections.size} connections that did not finish in time`);
      for (const connection of this.#connections) connection.destroy();
    }, drainMs);
    await closed;
    clearTimeout(deadline);
  }
}
