import { once } from 'node:events';
import { connect, type Socket } from 'node:net';

/** A pipelining client over a real socket. `defaults` are merged into each request. */
export class Client {
  readonly closed: Promise<unknown>;
  #waiting = [];
  /** Such as the refusal of the connection itself. */
  #unasked = [];
  /** Of the reply that is arriving. Joining them as they come would take quadratic time. */
  #pieces: string[] = [];

  static async connect(port: number, defaults = {}, options = {}) {
    const socket = connect({ host: '127.0.0.1', port, noDelay: true, ...options });
    await once(socket, 'connect');
    return new Client(socket, defaults);
  }

  constructor(
    readonly socket: Socket,
    readonly defaults: object,
  ) {
    socket.setEncoding('utf8').on('error', () => {});
    socket.on('data', (text: string) => {
      const mayEndReply = text.includes('\0') || this.#pieces.at(-1)?.endsWith('\0');
      this.#pieces.push(text);
      if (!mayEndReply) return;
      const bodies = this.#pieces.join('').split('\n\0\n');
      this.#pieces = [bodies.pop()];
      for (const body of bodies) {
        this.#waiting.length > 0 ? this.#waiting.shift().resolve(body) : this.#unasked.push(body);
      }
    });
    this.closed = new Promise((resolve) => socket.on('close', resolve));
    socket.on('close', () => {
      for (const { reject } of this.#waiting.splice(0)) reject(new Error('connection closed'));
    });
  }

  /** The next reply's text, without its last line break. */
  next(): Promise<string> {
    if (this.#unasked.length > 0) return Promise.resolve(this.#unasked.shift());
    if (this.socket.destroyed) return Promise.reject(new Error('connection closed'));
    return new Promise((resolve, reject) => this.#waiting.push({ resolve, reject }));
  }

  raw(line: string | Buffer) {
    this.socket.write(Buffer.concat([Buffer.from(line), Buffer.from('\n')]));
    return this.next();
  }

  line(mode: string, parameters = {}) {
    return JSON.stringify({ mode, ...this.defaults, ...parameters });
  }

  text(mode: string, parameters = {}) {
    return this.raw(this.line(mode, parameters));
  }

  async ask(mode: string, parameters = {}) {
    return JSON.parse(await this.text(mode, parameters));
  }

  /** Throws on an error reply. */
  async run(mode: string, parameters = {}) {
    const reply = await this.ask(mode, parameters);
    if (reply?.error !== undefined) throw new Error(`${mode}: ${JSON.stringify(reply)}`);
    return reply;
  }

  close() {
    this.socket.destroy();
  }
}
