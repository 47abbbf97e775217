/**
 * Group commit: while one frame is being synced, the commits that arrive gather in the next.
 * After a failed write or sync nothing more is written, because what the disk holds is no longer known.
 */
import { ByteWriter } from '../../base/bytes.js';
import { type CommitPart, type CommitRecord, writeCommitRecord } from './commit-record.js';
import { FRAME_HEADER_BYTES } from './journal-format.js';
import type { FrameStore } from './journal-segments.js';

/** Entries of at least this size are written from where they are, not copied into the frame. */
const BORROW_BYTES = 64 * 1024;
const FULL_FRAME_BYTES = 64 * 2 ** 20;

class PendingFrame {
  bytes = 0;
  readonly #chunks: Buffer[] = [];

  constructor(
    readonly sequence: number,
    readonly out: ByteWriter,
  ) {
    out.clear().reserve(FRAME_HEADER_BYTES);
  }

  readonly writeEntries = ({ bytes, start, end }: CommitPart): void => {
    this.bytes += end - start;
    if (end - start < BORROW_BYTES) this.out.range(bytes, start, end);
    else this.#chunks.push(this.out.take(), bytes.subarray(start, end));
  };

  chunks(): Buffer[] {
    return [...this.#chunks, this.out.view()];
  }
}

export interface JournalListener {
  /** A frame is about to be written. */
  onWriting(): void;
  /** `durableSequence` has risen. */
  onDurable(): void;
  onFailure(error: unknown): void;
}

export class Journal {
  /** The last frame that is durable. */
  durableSequence: number;
  /** The last frame that holds a commit. */
  lastSequence: number;
  /** Bytes appended and not yet durable. */
  backlogBytes = 0;
  bytesInSegment = 0;
  /** Of the segments before the current one, until a checkpoint has released them. */
  bytesInOldSegments = 0;
  readonly #frames: PendingFrame[] = [];
  #spareWriter: ByteWriter | undefined;
  /** Everything that touches the store runs on this chain, one step at a time. */
  #steps: Promise<unknown> = Promise.resolve();
  #failed = false;

  constructor(
    private readonly store: FrameStore,
    nextSequence: number,
    private readonly framePerCommit: boolean,
    private readonly listener: JournalListener,
  ) {
    this.durableSequence = this.lastSequence = nextSequence - 1;
  }

  /** Returns the sequence number of the frame that will hold the commit. */
  append(record: CommitRecord): number {
    let frame = this.#frames.at(-1);
    if (frame === undefined || this.framePerCommit || frame.bytes >= FULL_FRAME_BYTES) {
      frame = new PendingFrame(++this.lastSequence, this.#spareWriter ?? new ByteWriter());
      this.#spareWriter = undefined;
      this.#frames.push(frame);
      this.#steps = this.#steps.then(() => this.#writeNextFrame());
    }
    const before = frame.bytes;
    const changesBytes = writeCommitRecord(frame.out, record, frame.writeEntries);
    frame.bytes += changesBytes;
    this.backlogBytes += frame.bytes - before;
    return frame.sequence;
  }

  /** Once this resolves, every commit that was appended before it was called is in an older segment. */
  startSegment(): Promise<void> {
    return this.#step(async () => {
      await this.store.startSegment(this.durableSequence + 1);
      this.bytesInOldSegments += this.bytesInSegment;
      this.bytesInSegment = 0;
    });
  }

  releaseOldSegments(): Promise<void> {
    return this.#step(async () => {
      await this.store.releaseOldSegments();
      this.bytesInOldSegments = 0;
    });
  }

  /** Resolves when all that was appended is durable, or never will be. */
  async drain(): Promise<void> {
    await this.#steps;
  }

  #step(action: () => Promise<void>): Promise<void> {
    const done = this.#steps.then(action);
    this.#steps = done.catch((error) => this.#fail(error));
    return done;
  }

  async #writeNextFrame(): Promise<void> {
    const frame = this.#frames.shift();
    if (frame === undefined || this.#failed) return;
    this.listener.onWriting();
    try {
      await this.store.writeFrame(frame.chunks(), frame.sequence);
    } catch (error) {
      this.#fail(error);
      return;
    }
    this.#spareWriter = frame.out;
    this.durableSequence = frame.sequence;
    this.backlogBytes -= frame.bytes;
    this.bytesInSegment += frame.bytes;
    this.listener.onDurable();
  }

  #fail(error: unknown): void {
    this.#failed = true;
    this.listener.onFailure(error);
  }
}
