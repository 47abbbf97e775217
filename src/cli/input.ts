/** A user's file, or stdin, read in chunks as UTF-8 however an editor saved it. */
import { isUtf8 } from 'node:buffer';
import { closeSync, fstatSync, openSync, read, unlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ShardwellError, toFailure } from '../values/errors.js';

const CHUNK_BYTES = 2 ** 20;
const MARK_BYTES = 4;
const NEAR_BYTES = 24;
const NEWLINE = 0x0a;
const STDIN = 0;

export const SAVE_AS_UTF8 = 'Save the file as UTF-8.';

export function fileError(verb: 'read' | 'write', path: string, error: unknown): ShardwellError {
  // A system error's message has its code before the reason, and the call and path after it.
  const reason = toFailure(error).message.replace(/^E[A-Z]+: ([^,]+),.*/s, '$1');
  return new ShardwellError('file_unreadable', `Cannot ${verb} ${path}: ${reason}`);
}

export function countLines(bytes: Buffer, end: number): number {
  let count = 0;
  for (let at = bytes.indexOf(NEWLINE); at >= 0 && at < end; at = bytes.indexOf(NEWLINE, at + 1)) {
    count++;
  }
  return count;
}

/** A JsonReader says how far off the end of its text is, which means nothing to someone looking at the file. */
export function jsonProblem(error: unknown, bytes: Buffer, position: number): string {
  const problem = toFailure(error).message.replace(/^Invalid JSON: |, (\d+ bytes before|at) the end.*$/g, '');
  const [near] = bytes.toString('utf8', position, position + NEAR_BYTES).split(/[\r\n]/);
  return `invalid JSON: ${problem}, ${position >= bytes.length ? 'at the end of the input' : `near '${near}'`}`;
}

export class Input {
  /** Of the pass in progress, before decoding. */
  bytesRead = 0;
  /** Stdin may have been handed over part-way through a file. The first pass, read to its end, shows where. */
  #start: number | undefined;

  /** `''` and `-` mean stdin. */
  static open(path: string): Input {
    const name = path === '' || path === '-' ? 'stdin' : path;
    try {
      const descriptor = name === path ? openSync(path, 'r') : STDIN;
      const stats = fstatSync(descriptor);
      if (stats.isDirectory()) {
        throw new Error('it is a folder');
      }
      return new Input(name, descriptor, stats.isFile() ? stats.size : undefined);
    } catch (error) {
      throw fileError('read', name, error);
    }
  }

  private constructor(
    readonly name: string,
    private readonly descriptor: number,
    /** Only of a regular file, which is also the only kind that can be read twice. */
    readonly size: number | undefined,
  ) {}

  /** Whoever takes the chunks checks that they are UTF-8, since it can say where they are not. */
  async *chunks(): AsyncGenerator<Buffer> {
    let head = Buffer.alloc(0);
    let decode: Decode | undefined;
    for await (const chunk of this.rawChunks()) {
      if (decode !== undefined) {
        yield decode(chunk);
      } else {
        head = Buffer.concat([head, chunk]);
        if (head.length < MARK_BYTES) {
          continue;
        }
        decode = this.#decoderFor(head);
        yield decode(withoutUtf8Mark(head));
      }
    }
    yield decode === undefined ? withoutUtf8Mark(head) : decode(undefined);
  }

  /** For a process that goes on to other work. */
  close(): void {
    closeSync(this.descriptor);
  }

  async whole(): Promise<Buffer> {
    const chunks: Buffer[] = [];
    for await (const chunk of this.chunks()) {
      chunks.push(chunk);
    }
    const bytes = Buffer.concat(chunks);
    if (!isUtf8(bytes)) {
      throw new ShardwellError('invalid_json', `${this.name} is not UTF-8 text`, SAVE_AS_UTF8);
    }
    return bytes;
  }

  /** Differs once the file has been written to. */
  get version(): string {
    const { size, mtimeMs } = fstatSync(this.descriptor);
    return `${size} ${mtimeMs}`;
  }

  /** Itself if it can be read twice; otherwise a copy in a temporary file. */
  async rereadable(onProgress: (bytes: number) => void): Promise<Input> {
    if (this.size !== undefined) return this;
    const path = join(tmpdir(), `shardwell-${process.pid}-${Math.random().toString(36).slice(2)}`);
    try {
      const descriptor = openSync(path, 'wx+', 0o600);
      // Without a name, it goes with the process, however that ends.
      unlinkSync(path);
      for await (const chunk of this.rawChunks()) {
        writeFileSync(descriptor, chunk);
        onProgress(this.bytesRead);
      }
      const copy = new Input(this.name, descriptor, this.bytesRead);
      copy.#start = 0;
      return copy;
    } catch (error) {
      throw error instanceof ShardwellError
        ? error
        : fileError('write', `a copy of ${this.name} in ${tmpdir()}`, error);
    }
  }

  async *rawChunks(): AsyncGenerator<Buffer> {
    this.bytesRead = 0;
    try {
      for await (const chunk of this.descriptor === STDIN && this.size === undefined
        ? process.stdin
        : this.#readFrom(this.#start)) {
        this.bytesRead += chunk.length;
        yield chunk;
      }
      this.#start ??= Math.max(0, fstatSync(this.descriptor).size - this.bytesRead);
    } catch (error) {
      throw fileError('read', this.name, error);
    }
  }

  async *#readFrom(start: number | undefined): AsyncGenerator<Buffer> {
    for (;;) {
      const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
      const length = await readInto(chunk, this.descriptor, start === undefined ? null : start + this.bytesRead);
      if (length === 0) {
        return;
      }
      yield chunk.subarray(0, length);
    }
  }

  /** JSON starts with an ASCII character, so even without a mark the zero bytes show the encoding. */
  #decoderFor(head: Buffer): Decode {
    const start = head.toString('hex', 0, MARK_BYTES);
    if (/^(0000|....0000)/.test(start)) {
      throw new ShardwellError('invalid_json', `${this.name} is neither UTF-8 nor UTF-16 text`, SAVE_AS_UTF8);
    }
    const encoding = /^(fffe|..00)/.test(start) ? 'utf-16le' : /^(feff|00)/.test(start) ? 'utf-16be' : undefined;
    if (encoding === undefined) {
      return (chunk) => chunk ?? Buffer.alloc(0);
    }
    const decoder = new TextDecoder(encoding, { fatal: true });
    return (chunk) => {
      try {
        return Buffer.from(decoder.decode(chunk, { stream: chunk !== undefined }));
      } catch {
        throw new ShardwellError('invalid_json', `${this.name} starts as UTF-16, but is damaged or cut short`);
      }
    };
  }
}

/** Called with nothing at the end of the input. */
type Decode = (chunk: Buffer | undefined) => Buffer;

function withoutUtf8Mark(head: Buffer): Buffer {
  return head.toString('hex', 0, 3) === 'efbbbf' ? head.subarray(3) : head;
}

function readInto(chunk: Buffer, descriptor: number, position: number | null): Promise<number> {
  return new Promise((resolve, reject) => {
    read(descriptor, chunk, 0, chunk.length, position, (error, length) => (error ? reject(error) : resolve(length)));
  });
}
