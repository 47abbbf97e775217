/**
 * A device gives a whole file in the time of a few thousand small reads. So once small reads of a file keep waiting for
 * it, and the machine has memory that nothing uses, the file is read through in the background. Nothing is kept here:
 * the operating system then has it in its cache.
 */
import { open, readFile } from 'node:fs/promises';
import { Mutex } from '../../base/mutex.js';

/** A small read that takes longer has waited for the device. */
const WAIT_MS = 0.04;
/** So many waits, among at most so many reads. A thread that merely loses its core now and then has fewer. */
const WAITS = 24;
const AMONG_READS = 512;
const REST_MS = 10_000;
const CHUNK_BYTES = 2 ** 20;
/** How many times the file must fit into the free memory. */
const MEMORY_MARGIN = 4;

const mutex = new Mutex();
let chunk: Buffer | undefined;

export class ReadAhead {
  #reads = 0;
  #waits = 0;
  #restsUntilMs = 0;

  constructor(private readonly path: string) {}

  /** Call after each small read. */
  note(startMs: number, endMs: number): void {
    if (++this.#reads > AMONG_READS) this.#reads = this.#waits = 0;
    if (endMs - startMs < WAIT_MS || ++this.#waits < WAITS || endMs < this.#restsUntilMs) return;
    this.#restsUntilMs = Number.POSITIVE_INFINITY;
    void mutex.run(async () => {
      // A fault that matters recurs in a read that somebody waits for.
      await readThrough(this.path).catch(() => {});
      this.#restsUntilMs = performance.now() + REST_MS;
    });
  }
}

async function readThrough(path: string): Promise<void> {
  const file = await open(path);
  try {
    const { size } = await file.stat();
    if (MEMORY_MARGIN * size > (await unusedMemoryBytes())) return;
    chunk ??= Buffer.allocUnsafeSlow(CHUNK_BYTES);
    for (let position = 0; position < size; position += CHUNK_BYTES) await file.read(chunk, 0, CHUNK_BYTES, position);
  } finally {
    await file.close();
  }
}

/** Not counting the operating system's cache, so that nothing is pushed out of that. */
async function unusedMemoryBytes(): Promise<number> {
  const [, kilobytes = '0'] = /^MemFree: *(\d+)/m.exec(await readFile('/proc/meminfo', 'latin1')) ?? [];
  return Math.min(1024 * Number(kilobytes), process.availableMemory());
}
