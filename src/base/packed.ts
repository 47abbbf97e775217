/** Lists of byte strings in one buffer, each after its length, so that a thread passes them on without reading them. */
import { asBuffer, type ByteString, type ByteWriter, readUint32 } from './bytes.js';

export function pack(out: ByteWriter, text: ByteString): void {
  out.uint32(text.length);
  out.latin1(text);
}

export class Unpacker {
  readonly #bytes: Buffer;
  #at = 0;

  constructor(bytes: Uint8Array) {
    this.#bytes = asBuffer(bytes);
  }

  get hasMore(): boolean {
    return this.#at < this.#bytes.length;
  }

  next(): ByteString {
    const start = this.#at + 4;
    this.#at = start + readUint32(this.#bytes, this.#at);
    return this.#bytes.toString('latin1', start, this.#at);
  }

  take(count: number): ByteString[] {
    return Array.from({ length: count }, () => this.next());
  }
}
