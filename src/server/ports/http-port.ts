/** The HTTP port: the console, /query, /metrics, /health and /ready. */
import { createServer, type Server } from 'node:http';
import { createServer as createSecureServer, Server as SecureServer } from 'node:https';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { excerpt, ShardwellError } from '../../base/errors.js';
import { requirePackage } from '../../base/require.js';
import { CONSOLE_FILES, CONSOLE_HEADERS, readConsoleFile } from '../../frontends/http/console-files.js';
import { checkSameOrigin, peerOf } from '../../frontends/http/guards.js';
import { refuseMalformed } from '../../frontends/http/malformed.js';
import { awaitTurn } from '../../frontends/http/pipelining.js';
import { type Answer, answer, readBody } from '../../frontends/http/query.js';
import { statusOf } from '../../frontends/http/statuses.js';
import type { Dispatcher } from '../../frontends/json/dispatcher.js';
import { errorReply } from '../../frontends/json/reply.js';
import type { LineBuffers } from '../../frontends/partial-line.js';
import type { Log } from '../../storage/host.js';
import type { Settings } from '../settings.js';
import type { Certificate } from './certificate.js';
import { listen } from './listen.js';

const METRICS_TYPE = 'text/plain; version=0.0.4; charset=utf-8';
const JSON_TYPE = 'application/json; charset=utf-8';
const LINE_BREAK = Buffer.from('\n');
const NO_TURNS = { hold() {}, release() {} };

export interface HttpParts {
  readonly dispatcher: Dispatcher;
  readonly buffers: LineBuffers;
  readonly settings: Settings;
  readonly maxConnections: number;
  readonly certificate: Certificate | undefined;
  readonly log: Log;
  metrics(): Promise<string>;
  isReady(): boolean;
}

export class HttpPort {
  readonly #server: Server;
  readonly #app: FastifyInstance;
  /** Calls of /query that have started and are not answered. */
  readonly #running = new Set<Promise<unknown>>();
  #isDraining = false;

  constructor(private readonly parts: HttpParts) {
    const { fastify }: typeof import('fastify') = requirePackage('fastify');
    const timeoutMs = 1000 * parts.settings.REQUEST_TIMEOUT;
    const options = { headersTimeout: timeoutMs, requestTimeout: 10 * timeoutMs, connectionsCheckingInterval: 1000 };
    const { certificate } = parts;
    this.#server =
      certificate === undefined
        ? createServer(options)
        : createSecureServer({ ...options, ...certificate.options, handshakeTimeout: timeoutMs });
    this.#server.maxConnections = parts.maxConnections;
    this.#app = fastify({
      serverFactory: (handler) => this.#server.on('request', handler),
      return503OnClosing: false,
      frameworkErrors: (error, request, reply) => void this.#sendError(error, request, reply),
      clientErrorHandler: ({ code }, socket) => refuseMalformed(code, socket, parts.settings.REQUEST_TIMEOUT),
    });
    this.#addRoutes();
  }

  async listen(): Promise<number> {
    await this.#app.ready();
    return listen(this.#server, this.parts.settings.BIND, this.parts.settings.HTTP_PORT, 'HTTP_PORT', this.parts.log);
  }

  useCertificate({ options }: Certificate): void {
    if (this.#server instanceof SecureServer) this.#server.setSecureContext(options);
  }

  /** Refuses new queries, and gives those that are running this long to end. The other routes go on. */
  async drain(drainMs: number): Promise<void> {
    this.#isDraining = true;
    let deadline: NodeJS.Timeout | undefined;
    await Promise.race([
      Promise.allSettled(this.#running),
      new Promise((resolve) => {
        deadline = setTimeout(resolve, drainMs);
      }),
    ]);
    clearTimeout(deadline);
  }

  async close(): Promise<void> {
    const closed = new Promise((resolve) => this.#server.close(resolve));
    this.#server.closeAllConnections();
    await closed;
  }

  #addRoutes(): void {
    const { isReady } = this.parts;
    const app = this.#app;
    // The body is left to the route, which reads it only once it has checked who is asking.
    app.removeAllContentTypeParsers();
    app.addContentTypeParser('*', (_request, _body, done) => done(null));
    app.addHook('onRequest', async (_request, reply) => {
      reply.headers({ 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' });
    });
    app.setErrorHandler((error, request, reply) => this.#sendError(error, request, reply));
    app.setNotFoundHandler(({ method, url }) => {
      throw new ShardwellError(
        'not_found',
        `There is no ${method} ${excerpt(url)}`,
        'There are the console at /, POST /query, GET /metrics, GET /health and GET /ready.',
      );
    });
    app.get('/health', async () => ({ status: 'ok' }));
    app.get('/ready', (_request, reply) =>
      isReady() ? reply.send({ status: 'ready' }) : reply.code(503).send({ status: 'not_ready' }),
    );
    app.get('/metrics', (request, reply) => this.#metrics(request, reply));
    app.post('/query', (request, reply) => this.#query(request, reply));
    for (const { route, name, type } of CONSOLE_FILES) {
      app.get(route, async ({ raw }, reply) => {
        checkSameOrigin(raw, this.parts.settings.HTTP_HOSTS);
        const body = await readConsoleFile(name);
        return reply.headers(CONSOLE_HEADERS).type(type).send(body);
      });
    }
  }

  #sendError(error: unknown, request: FastifyRequest, reply: FastifyReply): FastifyReply {
    const isMalformed = error instanceof Error && 'statusCode' in error && Number(error.statusCode) < 500;
    const { text, code } = this.parts.dispatcher.replyToError(
      isMalformed ? new ShardwellError('invalid_request', error.message) : error,
    );
    // What is left of the body would otherwise have to be read.
    if (!request.raw.complete) reply.header('connection', 'close');
    return send(reply, { body: Buffer.from(text), code });
  }

  async #metrics({ raw }: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
    const { dispatcher, settings, metrics } = this.parts;
    await dispatcher.refuseUnlessReadsAll({ peer: peerOf(raw, settings.HTTP_HOSTS), ...NO_TURNS });
    return reply.type(METRICS_TYPE).send(await metrics());
  }

  async #query({ raw }: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
    const { dispatcher, buffers, settings } = this.parts;
    checkSameOrigin(raw, settings.HTTP_HOSTS);
    // A page can send the other types to any server without asking it first.
    if (
      !/^application\/json *(; *charset="?utf-8"?)? *$/i.test(raw.headers['content-type'] ?? '') ||
      raw.headers['content-encoding']
    ) {
      const refusal = errorReply(
        new ShardwellError('unsupported', 'The body must be application/json, in UTF-8 and not compressed'),
      );
      return reply.code(415).type(JSON_TYPE).send(`${refusal.text}\n`);
    }
    if (Number(raw.headers['content-length']) > buffers.maxLineBytes) throw buffers.tooLarge();
    await awaitTurn(raw, reply.raw);
    const body = await readBody(raw, buffers, settings.REQUEST_TIMEOUT);
    if (this.#isDraining) {
      body.release?.();
      throw new ShardwellError('shutting_down', 'Server shutting down');
    }
    const peer = peerOf(raw, settings.HTTP_HOSTS);
    const sending = answer(dispatcher, peer, body).then((answered) => this.#deliver(reply, peer.address, answered));
    this.#running.add(sending);
    await sending.finally(() => this.#running.delete(sending));
    return reply;
  }

  /** Resolves when the peer has the reply, or has gone. One that stops reading it is cut off. */
  async #deliver(reply: FastifyReply, address: string, answered: Answer): Promise<void> {
    const { buffers, settings } = this.parts;
    const { socket } = reply.request.raw;
    if (socket.destroyed) return;
    const ended = new Promise((resolve) => reply.raw.once('close', resolve));
    buffers.meter.add(address, answered.body.length);
    socket.setTimeout(1000 * settings.REQUEST_TIMEOUT);
    send(reply, answered);
    await ended;
    buffers.meter.add(address, -answered.body.length);
  }
}

function send(reply: FastifyReply, { body, code }: Answer): FastifyReply {
  if (code === 'auth_failed') reply.header('www-authenticate', 'Bearer');
  if (code === 'rate_limited' || code === 'server_busy') reply.header('retry-after', '1');
  const isJson = /^([[{]|(\d+|true|false)$)/.test(body.toString('latin1', 0, 32));
  return reply
    .code(statusOf(code))
    .type(isJson ? JSON_TYPE : 'text/plain; charset=utf-8')
    .send(Buffer.concat([body, LINE_BREAK]));
}
