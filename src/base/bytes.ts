/**
 * Byte ranges without allocation. A range is (buffer, start, end) rather than a subarray, because on the row-by-row
 * paths making a view costs more than the work done with it. All integers are little-endian.
 */

export const NO_BYTES: Buffer = Buffer.alloc(0);

const TWO_32 = 2 ** 32;

/** Below this length a loop beats the call into the runtime. */
const NATIVE_COPY_BYTES = 320;
const WORDWISE_COPY_BYTES = 12;

const NO_VIEW: DataView = new DataView(new ArrayBuffer(0));
const VIEWS_KEPT = 8;
const viewedBuffers: Buffer[] = new Array(VIEWS_KEPT).fill(NO_BYTES);
const views: DataView[] = new Array(VIEWS_KEPT).fill(NO_VIEW);
let oldestView = 0;

/**
 * A view for reading and writing a buffer four bytes at a time, which is two to three times as fast as by single
 * bytes. A hot loop goes back and forth between a few buffers, so the last few views are kept.
 */
export function viewOf(bytes: Buffer): DataView {
  for (let index = 0; index < VIEWS_KEPT; index++) if (viewedBuffers[index] === bytes) return views[index];
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  viewedBuffers[oldestView] = bytes;
  views[oldestView] = view;
  oldestView = (oldestView + 1) % VIEWS_KEPT;
  return view;
}

export function readUint16(bytes: Buffer, at: number): number {
  return bytes[at] | (bytes[at + 1] << 8);
}

export function readInt32(bytes: Buffer, at: number): number {
  return bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);
}

export function readUint32(bytes: Buffer, at: number): number {
  return readInt32(bytes, at) >>> 0;
}

export function readUint48(bytes: Buffer, at: number): number {
  const high = readUint16(bytes, at + 4);
  return high === 0 ? readUint32(bytes, at) : readUint32(bytes, at) + high * TWO_32;
}

export function writeUint16(bytes: Buffer, at: number, value: number): void {
  bytes[at] = value;
  bytes[at + 1] = value >> 8;
}

/** Stores the low 32 bits, so it serves signed and unsigned values alike. */
export function writeInt32(bytes: Buffer, at: number, value: number): void {
  bytes[at] = value;
  bytes[at + 1] = value >> 8;
  bytes[at + 2] = value >> 16;
  bytes[at + 3] = value >> 24;
}

export function writeUint48(bytes: Buffer, at: number, value: number): void {
  writeInt32(bytes, at, value);
  writeUint16(bytes, at + 4, Math.floor(value / TWO_32));
}

/** The ranges must not overlap. */
export function copyBytes(source: Buffer, start: number, end: number, target: Buffer, at: number): void {
  if (end - start < WORDWISE_COPY_BYTES) for (let from = start, to = at; from < end; ) target[to++] = source[from++];
  else if (end - start < NATIVE_COPY_BYTES) copyWords(viewOf(source), start, end, viewOf(target), at);
  else {
    // `set` and `copy` go byte by byte where either buffer is shared and the two are not aligned alike.
    target.fill(new Uint8Array(source.buffer, source.byteOffset + start, end - start), at, at + end - start);
  }
}

/** For eight bytes or more. The last eight are copied as one, whether or not some of them have been already. */
function copyWords(source: DataView, start: number, end: number, target: DataView, at: number): void {
  const last = end - 8;
  const shift = at - start;
  for (let from = start; from < last; from += 8) {
    target.setInt32(from + shift, source.getInt32(from, true), true);
    target.setInt32(from + shift + 4, source.getInt32(from + 4, true), true);
  }
  target.setInt32(last + shift, source.getInt32(last, true), true);
  target.setInt32(last + shift + 4, source.getInt32(last + 4, true), true);
}

/** Negative, zero or positive, as the left range sorts before, with or after the right. */
export function compareBytes(
  left: Buffer,
  leftStart: number,
  leftEnd: number,
  right: Buffer,
  rightStart: number,
  rightEnd: number,
): number {
  const shared = Math.min(leftEnd - leftStart, rightEnd - rightStart);
  for (let i = 0; i < shared; i++) {
    const difference = left[leftStart + i] - right[rightStart + i];
    if (difference !== 0) return difference;
  }
  return leftEnd - leftStart - (rightEnd - rightStart);
}

export function sameBytes(left: Buffer, leftStart: number, right: Buffer, rightStart: number, length: number): boolean {
  for (let i = 0; i < length; i++) if (left[leftStart + i] !== right[rightStart + i]) return false;
  return true;
}

/** The same, for ranges of more than a few bytes. */
export function sameWords(left: Buffer, leftStart: number, right: Buffer, rightStart: number, length: number): boolean {
  const leftView = viewOf(left);
  const rightView = viewOf(right);
  let same = 0;
  for (; same + 4 <= length; same += 4) {
    if (leftView.getInt32(leftStart + same, true) !== rightView.getInt32(rightStart + same, true)) return false;
  }
  return sameBytes(left, leftStart + same, right, rightStart + same, length - same);
}

/** Bytes that crossed a thread boundary arrive as a plain Uint8Array; this views them without a copy. */
export function asBuffer(bytes: ArrayBufferView): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/**
 * A string with one character per byte. JavaScript compares such strings in byte order and can use them as map
 * keys, which makes them the form for stored text outside of buffers.
 */
export type ByteString = string;

export function toByteString(text: string): ByteString {
  return Buffer.from(text).toString('latin1');
}

const BEYOND_ASCII = /[\x80-\xff]/;

/** The inverse of `toByteString`. */
export function textOfBytes(bytes: ByteString): string {
  return BEYOND_ASCII.test(bytes) ? bytesOf(bytes).toString() : bytes;
}

export function bytesOf(text: ByteString): Buffer {
  return Buffer.from(text, 'latin1');
}

/** A short text that is written very often, held so that it can be written four bytes at a time. */
export class Words {
  readonly byteLength: number;
  readonly words: Int32Array;

  constructor(text: string) {
    this.byteLength = Buffer.byteLength(text);
    const padded = Buffer.from(`${text}   `);
    this.words = Int32Array.from({ length: padded.length >> 2 }, (_, index) => readInt32(padded, 4 * index));
  }
}

const MAX_RETAINED_BYTES = 4 * 2 ** 20;

/** A growing buffer. `bytes` is replaced as it grows, so read it after `reserve`, not before. */
export class ByteWriter {
  bytes: Buffer;
  length = 0;
  #viewed = NO_BYTES;
  #view = NO_VIEW;

  /** Starts in the given memory, or in so much of its own. */
  constructor(room: number | Buffer = 256) {
    this.bytes = typeof room === 'number' ? Buffer.allocUnsafeSlow(room) : room;
  }

  /** Of `bytes`. */
  get dataView(): DataView {
    if (this.#viewed !== this.bytes) {
      this.#viewed = this.bytes;
      this.#view = viewOf(this.bytes);
    }
    return this.#view;
  }

  /** Makes room for `count` more bytes without counting them as written. */
  ensure(count: number): void {
    if (this.length + count > this.bytes.length) this.#grow(this.length + count);
  }

  /** Appends `count` bytes for the caller to fill in, and returns where they start. */
  reserve(count: number): number {
    this.ensure(count);
    const at = this.length;
    this.length += count;
    return at;
  }

  byte(value: number): void {
    const at = this.reserve(1);
    this.bytes[at] = value;
  }

  uint16(value: number): void {
    const at = this.reserve(2);
    writeUint16(this.bytes, at, value);
  }

  uint32(value: number): void {
    const at = this.reserve(4);
    writeInt32(this.bytes, at, value);
  }

  uint48(value: number): void {
    const at = this.reserve(6);
    writeUint48(this.bytes, at, value);
  }

  range(source: Buffer, start: number, end: number): void {
    const at = this.reserve(end - start);
    const isWordwise = end - start >= WORDWISE_COPY_BYTES && end - start < NATIVE_COPY_BYTES;
    if (isWordwise) copyWords(viewOf(source), start, end, this.dataView, at);
    else copyBytes(source, start, end, this.bytes, at);
  }

  append(source: Buffer): void {
    this.range(source, 0, source.length);
  }

  words({ words, byteLength }: Words): void {
    const count = words.length;
    this.ensure(4 * count);
    const view = this.dataView;
    for (let index = 0, at = this.length; index < count; index++, at += 4) view.setInt32(at, words[index], true);
    this.length += byteLength;
  }

  /** For short ASCII text and byte strings. */
  latin1(text: ByteString): void {
    const at = this.reserve(text.length);
    const bytes = this.bytes;
    if (text.length >= NATIVE_COPY_BYTES) bytes.write(text, at, 'latin1');
    else for (let i = 0; i < text.length; i++) bytes[at + i] = text.charCodeAt(i);
  }

  utf8(text: string): void {
    this.ensure(3 * text.length);
    this.length += this.bytes.write(text, this.length);
  }

  /** Empties the writer, and lets go of memory that one large use made it grow to. */
  clear(): this {
    this.length = 0;
    if (this.bytes.length > MAX_RETAINED_BYTES) this.#letGo();
    return this;
  }

  /** The written bytes, valid until the writer is used again. */
  view(): Buffer {
    return this.bytes.subarray(0, this.length);
  }

  /** The written bytes in memory of their own, which may be handed to another thread. Empties the writer. */
  take(): Buffer {
    let taken: Buffer;
    if (this.length > 2 ** 18 && 2 * this.length > this.bytes.length) {
      taken = this.view();
      this.#letGo();
    } else {
      taken = Buffer.allocUnsafeSlow(this.length);
      copyBytes(this.bytes, 0, this.length, taken, 0);
    }
    this.clear();
    return taken;
  }

  #letGo(): void {
    this.bytes = Buffer.allocUnsafeSlow(256);
    this.#viewed = NO_BYTES;
    this.#view = NO_VIEW;
  }

  #grow(needed: number): void {
    const grown = Buffer.allocUnsafeSlow(Math.max(needed, 2 * this.bytes.length));
    copyBytes(this.bytes, 0, this.length, grown, 0);
    this.bytes = grown;
  }
}
