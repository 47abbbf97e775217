/** Gathers a request that arrives in pieces, within the limits on its size and on all buffers together. */

import { ByteWriter, copyBytes } from '../base/bytes.js';
import { ShardwellError } from '../base/errors.js';
import { MAX_INLINE_JOB_BYTES } from '../engine/engine.js';
import type { BufferMeter } from './buffer-meter.js';
import type { Line } from './json/conversation.js';

const MAX_SPARE_BUFFERS = 4;
/** A large request is counted in steps of this size, which also bounds how many there can be. */
const METERED_STEP_BYTES = 256 * 1024;

/** Shared memory for large lines, which workers parse in place. Pages that a line does not reach are never touched. */
export class LineBuffers {
  readonly #spare: Buffer[] = [];

  constructor(
    readonly maxLineBytes: number,
    readonly meter: BufferMeter,
  ) {}

  take(): Buffer {
    return this.#spare.pop() ?? Buffer.from(new SharedArrayBuffer(this.maxLineBytes));
  }

  giveBack(buffer: Buffer): void {
    if (this.#spare.length < MAX_SPARE_BUFFERS) this.#spare.push(buffer);
  }

  tooLarge(): ShardwellError {
    return new ShardwellError('request_too_large', `Request too large (max ${this.maxLineBytes} bytes)`);
  }
}

export class PartialLine {
  length = 0;
  /** The bytes are in `#small` while they are few, and then in `#large`. */
  #small: ByteWriter | undefined;
  #large: Buffer | undefined;
  #meteredBytes = 0;

  constructor(
    private readonly buffers: LineBuffers,
    private readonly address: string,
  ) {}

  /** Returns why the line has been given up, if it has. */
  add(chunk: Buffer, start: number, end: number): ShardwellError | undefined {
    const length = this.length + end - start;
    const refusal = length > this.buffers.maxLineBytes ? this.buffers.tooLarge() : this.#meter(length);
    if (refusal !== undefined) {
      this.discard();
      return refusal;
    }
    if (this.#large === undefined && length > MAX_INLINE_JOB_BYTES) {
      this.#large = this.buffers.take();
      this.#small?.view().copy(this.#large);
    }
    if (this.#large !== undefined) copyBytes(chunk, start, end, this.#large, this.length);
    else {
      this.#small ??= new ByteWriter(2 * (end - start));
      this.#small.range(chunk, start, end);
    }
    this.length = length;
    return undefined;
  }

  finish(): Line {
    const [large, small, end, meteredBytes] = [this.#large, this.#small, this.length, this.#meteredBytes];
    this.#large = this.#small = undefined;
    this.length = this.#meteredBytes = 0;
    if (large === undefined) return { bytes: small?.bytes ?? Buffer.of(), start: 0, end, release: undefined };
    const release = (): void => {
      this.buffers.meter.add(this.address, -meteredBytes);
      this.buffers.giveBack(large);
    };
    return { bytes: large, start: 0, end, release };
  }

  discard(): void {
    this.finish().release?.();
  }

  #meter(length: number): ShardwellError | undefined {
    if (length <= Math.max(MAX_INLINE_JOB_BYTES, this.#meteredBytes)) return undefined;
    const bytes = Math.ceil((length - this.#meteredBytes) / METERED_STEP_BYTES) * METERED_STEP_BYTES;
    if (!this.buffers.meter.hasRoom(this.address, bytes)) {
      return new ShardwellError(
        'server_busy',
        'The server has no room for another large request now',
        'The limit is MAX_BUFFERED_MB, and half of that for one address.',
      );
    }
    this.buffers.meter.add(this.address, bytes);
    this.#meteredBytes += bytes;
    return undefined;
  }
}

export function requestTimedOut(seconds: number): ShardwellError {
  return new ShardwellError(
    'request_timeout',
    `The request was not completed in time (REQUEST_TIMEOUT is ${seconds} s)`,
  );
}
