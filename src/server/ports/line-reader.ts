/** Cuts a connection's bytes into lines. */

import { NO_BYTES } from '../../base/bytes.js';
import type { ShardwellError } from '../../base/errors.js';
import type { Line } from '../../frontends/json/conversation.js';
import type { Unread } from '../../frontends/json/pipelines/runs.js';
import { type LineBuffers, PartialLine } from '../../frontends/partial-line.js';

const NEWLINE = 0x0a;

export class LineReader implements Unread {
  readonly #chunks: Buffer[] = [];
  /** The start of a line that began in an earlier chunk. */
  readonly #partial: PartialLine;
  position = 0;
  /** The line in progress was refused, and is passed over. */
  #dropping = false;

  constructor(
    private readonly buffers: LineBuffers,
    address: string,
  ) {
    this.#partial = new PartialLine(buffers, address);
  }

  get hasUnreadBytes(): boolean {
    return this.#chunks.length > 0;
  }

  /** The next line starts at `position` of these, once `next` has given one. */
  get bytes(): Buffer {
    return this.#chunks.length === 0 ? NO_BYTES : this.#chunks[0];
  }

  get maxLineBytes(): number {
    return this.buffers.maxLineBytes;
  }

  skipTo(position: number): void {
    this.position = position >= this.bytes.length ? 0 : position;
    if (this.position === 0) this.#chunks.shift();
  }

  get isWithinLine(): boolean {
    return this.#partial.length > 0 || this.#dropping;
  }

  push(chunk: Buffer): void {
    if (chunk.length > 0) this.#chunks.push(chunk);
  }

  /** Call once a chunk that was pushed can no longer be borrowed. */
  keepCopyOf(chunk: Buffer): void {
    if (this.#chunks.at(-1) === chunk) this.#chunks[this.#chunks.length - 1] = Buffer.from(chunk);
  }

  /** The peer will send no more, so what it has sent of a last line is that line. */
  end(): void {
    this.push(Buffer.of(NEWLINE));
  }

  /** The next line that is not empty, or why one is refused, as soon as that is known. */
  next(): Line | ShardwellError | undefined {
    for (let chunk = this.#chunks.at(0); chunk !== undefined; chunk = this.#chunks.at(0)) {
      const start = this.position;
      const newline = chunk.indexOf(NEWLINE, start);
      const end = newline < 0 ? chunk.length : newline;
      this.skipTo(end + 1);
      if (this.#dropping) this.#dropping = newline < 0;
      else if (newline >= 0 && this.#partial.length === 0 && end - start <= this.buffers.maxLineBytes) {
        if (end > start) return { bytes: chunk, start, end, release: undefined };
      } else {
        const refusal = this.#partial.add(chunk, start, end);
        this.#dropping = refusal !== undefined && newline < 0;
        if (refusal !== undefined || newline >= 0) return refusal ?? this.#partial.finish();
      }
    }
    return undefined;
  }

  /** Forgets the line in progress. */
  discard(): void {
    this.#partial.discard();
  }
}
