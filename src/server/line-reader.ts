/** Cuts a connection's bytes into lines. */

import { MAX_INLINE_JOB_BYTES } from '../engine/engine.js';
import type { Line } from '../protocol/conversation.js';
import { ByteWriter } from '../values/bytes.js';

const NEWLINE = 0x0a;
const MAX_SPARE_BUFFERS = 4;

/** Shared memory for large lines, which workers parse in place. Pages that a line does not reach are never touched. */
export class LineBuffers {
  readonly #spare: Buffer[] = [];

  constructor(readonly maxLineBytes: number) {}

  take(): Buffer {
    return this.#spare.pop() ?? Buffer.from(new SharedArrayBuffer(this.maxLineBytes));
  }

  giveBack(buffer: Buffer): void {
    if (this.#spare.length < MAX_SPARE_BUFFERS) this.#spare.push(buffer);
  }
}

export class LineReader {
  readonly #chunks: Buffer[] = [];
  #position = 0;
  /** The start of a line that began in an earlier chunk: in `#small` while it is short, and then in `#large`. */
  #small: ByteWriter | undefined;
  #large: Buffer | undefined;
  #length = 0;
  /** The line in progress was too long, and is passed over. */
  #dropping = false;

  constructor(private readonly buffers: LineBuffers) {}

  get hasUnreadBytes(): boolean {
    return this.#chunks.length > 0;
  }

  push(chunk: Buffer): void {
    this.#chunks.push(chunk);
  }

  /** The peer will send no more, so what it has sent of a last line is that line. */
  end(): void {
    this.push(Buffer.of(NEWLINE));
  }

  /** The next line that is not empty. A line is reported as too long as soon as it is. */
  next(): Line | 'too long' | undefined {
    for (let chunk = this.#chunks.at(0); chunk !== undefined; chunk = this.#chunks.at(0)) {
      const start = this.#position;
      const newline = chunk.indexOf(NEWLINE, start);
      const end = newline < 0 ? chunk.length : newline;
      this.#position = end + 1 >= chunk.length ? 0 : end + 1;
      if (this.#position === 0) this.#chunks.shift();

      if (this.#dropping) this.#dropping = newline < 0;
      else if (this.#length + end - start > this.buffers.maxLineBytes) {
        this.discard();
        this.#dropping = newline < 0;
        return 'too long';
      } else if (newline >= 0 && this.#length === 0) {
        if (end > start) return { bytes: chunk, start, end, release: undefined };
      } else {
        this.#keep(chunk, start, end);
        if (newline >= 0) return this.#finishLine();
      }
    }
    return undefined;
  }

  /** Forgets the line in progress. */
  discard(): void {
    this.#finishLine().release?.();
  }

  #keep(chunk: Buffer, start: number, end: number): void {
    if (this.#large === undefined && this.#length + end - start > MAX_INLINE_JOB_BYTES) {
      this.#large = this.buffers.take();
      this.#small?.view().copy(this.#large);
    }
    if (this.#large !== undefined) chunk.copy(this.#large, this.#length, start, end);
    else {
      this.#small ??= new ByteWriter(2 * (end - start));
      this.#small.range(chunk, start, end);
    }
    this.#length += end - start;
  }

  #finishLine(): Line {
    const [large, small, end] = [this.#large, this.#small, this.#length];
    this.#large = this.#small = undefined;
    this.#length = 0;
    if (large !== undefined) return { bytes: large, start: 0, end, release: () => this.buffers.giveBack(large) };
    return { bytes: small?.bytes ?? Buffer.of(), start: 0, end, release: undefined };
  }
}
