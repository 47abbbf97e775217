/** A user's file, or stdin, read in chunks. */
import { closeSync, fstatSync, openSync, read, unlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ShardwellError, toFailure } from '../base/errors.js';
import { StrictDecoder, type TextSource } from '../base/text/text-decoder.js';
import type { Invocation } from './command.js';

const CHUNK_BYTES = 2 ** 20;
/** Small enough that what is made of one slice is collected young. */
const SLICE_BYTES = 2 ** 16;
const NEAR_BYTES = 24;
const NEWLINE = 0x0a;
const STDIN = 0;

const SAVE_AS_UTF8 = 'Save the file as UTF-8.';
const NAME_THE_ENCODING =
  'Name its encoding with --encoding, such as windows-1252, windows-1250, shift_jis or utf-16le.';
const PACKED: readonly [start: string, what: string, remedy: string][] = [
  ['504b0304', 'a workbook or a zip archive', 'Save the sheet as CSV, or unpack the archive.'],
  ['d0cf11e0', 'an Excel workbook', 'Save the sheet as CSV.'],
  ['1f8b', 'compressed with gzip', 'Unpack it, or pipe it in from gunzip -c.'],
];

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

  /** `''` and `-` mean stdin. `flags` are those of a command whose `--encoding` is for this input. */
  static open(path: string, flags?: Invocation['flags']): Input {
    const name = path === '' || path === '-' ? 'stdin' : path;
    try {
      const descriptor = name === path ? openSync(path, 'r') : STDIN;
      const stats = fstatSync(descriptor);
      if (stats.isDirectory()) {
        throw new Error('it is a folder');
      }
      const remedy = flags === undefined ? SAVE_AS_UTF8 : NAME_THE_ENCODING;
      const source = { name, encoding: flags?.get('--encoding'), remedy };
      const input = new Input(source, descriptor, stats.isFile() ? stats.size : undefined);
      if (name === path && stats.isFile()) input.#start = 0;
      return input;
    } catch (error) {
      throw fileError('read', name, error);
    }
  }

  private constructor(
    private readonly source: TextSource,
    private readonly descriptor: number,
    /** Only of a regular file, which is also the only kind that can be read twice. */
    readonly size: number | undefined,
  ) {}

  get name(): string {
    return this.source.name;
  }

  async *texts(): AsyncGenerator<string> {
    const decoder = new StrictDecoder(this.source);
    for await (const chunk of this.#rawChunks()) {
      if (this.bytesRead === chunk.length) this.#refusePacked(chunk);
      for (let at = 0; at < chunk.length; at += SLICE_BYTES) yield decoder.decode(chunk.subarray(at, at + SLICE_BYTES));
    }
    yield decoder.decode(undefined);
  }

  /** The text, as UTF-8. */
  async *chunks(): AsyncGenerator<Buffer> {
    for await (const text of this.texts()) yield Buffer.from(text);
  }

  /** For a process that goes on to other work. */
  close(): void {
    closeSync(this.descriptor);
  }

  async whole(): Promise<string> {
    let whole = '';
    for await (const text of this.texts()) whole += text;
    return whole;
  }

  /** Differs once the file has been written to. */
  get version(): string {
    const { size, mtimeMs } = fstatSync(this.descriptor);
    return `${size} ${mtimeMs}`;
  }

  /** An input whose every pass starts at the beginning: this one, or for a pipe a copy in a temporary file. */
  async rereadable(onProgress: (bytes: number) => void): Promise<Input> {
    if (this.size !== undefined) {
      if (this.#start === undefined) for await (const _ of this.#rawChunks()) onProgress(this.bytesRead);
      return this;
    }
    const path = join(tmpdir(), `shardwell-${process.pid}-${Math.random().toString(36).slice(2)}`);
    try {
      const descriptor = openSync(path, 'wx+', 0o600);
      // Without a name, it goes with the process, however that ends.
      unlinkSync(path);
      for await (const chunk of this.#rawChunks()) {
        writeFileSync(descriptor, chunk);
        onProgress(this.bytesRead);
      }
      const copy = new Input(this.source, descriptor, this.bytesRead);
      copy.#start = 0;
      return copy;
    } catch (error) {
      throw error instanceof ShardwellError
        ? error
        : fileError('write', `a copy of ${this.name} in ${tmpdir()}`, error);
    }
  }

  #refusePacked(head: Buffer): void {
    const [, what, remedy] = PACKED.find(([start]) => head.toString('hex', 0, 4).startsWith(start)) ?? [];
    if (what !== undefined) throw new ShardwellError('unsupported', `${this.name} is ${what}`, remedy);
  }

  async *#rawChunks(): AsyncGenerator<Buffer> {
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
}

function readInto(chunk: Buffer, descriptor: number, position: number | null): Promise<number> {
  return new Promise((resolve, reject) => {
    read(descriptor, chunk, 0, chunk.length, position, (error, length) => (error ? reject(error) : resolve(length)));
  });
}
