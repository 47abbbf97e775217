/**
 * Shared memory that the records of a large write lie in, from their encoding until the journal has them. Fresh buffers
 * would cost a load a third of its time, in page faults and in the full collections that they set off on every thread.
 * A room is never given up: shared memory is freed only once every thread that has seen it happens to collect it.
 */
import type { Runtime } from '../runtime.js';

const MAX_ROOMS = 3;
/** Pages that no write reaches are never touched. */
const ROOM_BYTES = 32 * 2 ** 20;
const MIN_BYTES = 128 * 1024;

export class BulkRooms {
  readonly #free: Buffer[] = [];
  #count = 0;

  constructor(private readonly runtime: Pick<Runtime, 'whenDurable'> & { readonly takesWrites: boolean }) {}

  /** `write` may get no room. Unless the engine fails, it must not end while a worker is at work on its records. */
  async lend<Result>(bytes: number, write: (room: Buffer | undefined) => Promise<Result>): Promise<Result> {
    const room = bytes >= MIN_BYTES && bytes <= ROOM_BYTES ? this.#take() : undefined;
    try {
      return await write(room?.subarray(0, bytes));
    } finally {
      if (room !== undefined) this.#giveBack(room);
    }
  }

  #take(): Buffer | undefined {
    if (this.#free.length > 0 || this.#count === MAX_ROOMS) return this.#free.pop();
    this.#count++;
    return Buffer.from(new SharedArrayBuffer(ROOM_BYTES));
  }

  /** After a failure the room stays taken: a worker may still be appending from it to shards that are being read. */
  #giveBack(room: Buffer): void {
    if (!this.runtime.takesWrites) return;
    this.runtime.whenDurable().then(
      () => this.#free.push(room),
      () => {},
    );
  }
}
