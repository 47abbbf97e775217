/**
 * A TCP socket whose bytes mostly bypass its stream, which costs as much as a small request does. Node also allocates
 * 64 KB for each read, so that a large request sets off full collections. It makes sockets that read into a given
 * buffer only for clients, so the handle of the accepted socket is moved to such a one. If a release of Node is built
 * otherwise, the stream serves.
 */
import { writeSync } from 'node:fs';
import { Socket } from 'node:net';

/** What all sockets read into. */
const buffer = Buffer.allocUnsafeSlow(64 * 1024);

export class DirectSocket {
  /** To be used in place of the accepted one, for all but its `data` events. */
  readonly socket: Socket;
  /** The first `length` bytes have come. They last only for this call. */
  onBytes: (bytes: Buffer, length: number) => void = () => {};
  readonly #descriptor: number = -1;

  constructor(accepted: Socket) {
    const handle: unknown = Reflect.get(accepted, '_handle');
    if (typeof handle !== 'object' || handle === null || !('useUserBuffer' in handle)) {
      this.socket = accepted.on('data', (chunk: Buffer) => this.onBytes(chunk, chunk.length));
      return;
    }
    const callback = (length: number): boolean => {
      this.onBytes(buffer, length);
      return true;
    };
    const options = { handle, allowHalfOpen: true, onread: { buffer, callback } };
    Reflect.set(accepted, '_handle', null);
    this.socket = new Socket(options).on('error', () => this.socket.destroy());
    // The server counts its connections by the sockets that it has made.
    this.socket.once('close', () => accepted.destroy());
    if ('fd' in handle && typeof handle.fd === 'number') this.#descriptor = handle.fd;
  }

  /** Returns how many of the bytes the kernel has taken. The others must go through the stream. */
  writeNow(bytes: Buffer, length: number): number {
    // Once the socket is destroyed, its descriptor's number may be a file's.
    const { destroyed, writableLength, writableEnded } = this.socket;
    if (this.#descriptor < 0 || destroyed || writableEnded || writableLength > 0) return 0;
    try {
      return writeSync(this.#descriptor, bytes, 0, length);
    } catch {
      // The stream waits for room, or meets the same fault.
      return 0;
    }
  }
}
