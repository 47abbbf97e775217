/**
 * The memory of one worker's cache. It belongs to WebAssembly, so that the loops of a scan work on columns in place:
 *   frames | staging, for the columns of one block that found no room in the frames | scratch, for those loops
 * The loops read a few bytes past the end of their operands, which is why scratch comes last.
 */

/** Node's types leave it out. */
declare const WebAssembly: {
  Memory: new (size: { initial: number; maximum: number; shared: true }) => { readonly buffer: SharedArrayBuffer };
};

export const STAGING_BYTES = 2 * 2 ** 20;
const SCRATCH_BYTES = 2 ** 20;
const PAGE_BYTES = 2 ** 16;

export class Arena {
  readonly memory: object;
  readonly buffer: SharedArrayBuffer;
  readonly stagingOffset: number;
  readonly scratchOffset: number;

  constructor(frameBytes: number) {
    const pages = Math.ceil((frameBytes + STAGING_BYTES + SCRATCH_BYTES) / PAGE_BYTES);
    const memory = new WebAssembly.Memory({ initial: pages, maximum: pages, shared: true });
    this.memory = memory;
    this.buffer = memory.buffer;
    this.stagingOffset = frameBytes;
    this.scratchOffset = frameBytes + STAGING_BYTES;
  }
}
