/** Makes, fills and retires the journal's segment files. One call at a time. */

import { readUint48 } from '../../base/bytes.js';
import { assert } from '../../base/errors.js';
import type { DiskFile } from '../disk/disk.js';
import { withFile } from '../disk/disk.js';
import type { Cipher } from '../encryption/cipher.js';
import { encodeHeader, FILE_HEADER_BYTES } from '../file-format.js';
import type { Host } from '../host.js';
import {
  cipherOfSegment,
  encryptFrame,
  type Frame,
  type JournalHead,
  listSegments,
  sealFrame,
  segmentPath,
  writeHead,
} from './journal-format.js';

/** Syncing bytes inside a file is cheaper than syncing a file that grew, so small frames are written over zeros. */
const ZEROS = Buffer.alloc(2 ** 20);
const MAX_SMALL_FRAME_BYTES = 128 * 1024;
const MAX_SPARE_BYTES = 256 * 2 ** 20;

/** Where frames are made durable. A replicated log could stand here. */
export interface FrameStore {
  /** Resolves once the frame is durable. The first chunk starts with room for the frame's header. */
  writeFrame(chunks: readonly Buffer[], sequence: number): Promise<void>;
  /** Frames from `sequence` on go to a new segment, and any that were written with those numbers before are void. */
  startSegment(sequence: number): Promise<void>;
  /** Gives up all segments but the last. */
  releaseOldSegments(): Promise<void>;
  close(): void;
}

export class JournalSegments implements FrameStore {
  #current:
    | {
        readonly file: DiskFile;
        readonly salt: number;
        readonly cipher: Cipher | undefined;
        position: number;
        size: number;
      }
    | undefined;

  constructor(
    private readonly host: Host,
    private readonly folder: string,
    public head: JournalHead,
  ) {}

  async writeFrame(given: readonly Buffer[], sequence: number): Promise<void> {
    const segment = this.#current;
    assert(segment !== undefined, 'a segment is started before a frame is written');
    const chunks = segment.cipher === undefined ? given : encryptFrame(given, segment.cipher, sequence);
    const length = sealFrame(chunks, segment.salt, sequence);
    const end = segment.position + length;
    if (chunks.length > 1 || length > MAX_SMALL_FRAME_BYTES) {
      await segment.file.writeInBackground(chunks, segment.position);
    } else {
      segment.file.write(chunks[0], 0, length, segment.position);
      if (end > segment.size) {
        const zeros = Math.min(ZEROS.length, end);
        segment.file.write(ZEROS, 0, zeros, end);
        segment.size = end + zeros;
      }
    }
    await segment.file.sync();
    segment.position = end;
    segment.size = Math.max(segment.size, end);
  }

  async startSegment(sequence: number): Promise<void> {
    const { disk } = this.host;
    // The head on disk may be ahead of ours after a failed attempt; the segment that it names must then stay whole.
    if (disk.exists(segmentPath(this.folder, this.head.last + 1))) await writeHead(disk, this.folder, this.head);
    const head = { first: this.head.first, last: this.head.last + 1 };
    const path = segmentPath(this.folder, head.last);
    const spare = this.#spares().at(0);
    if (spare !== undefined) disk.rename(segmentPath(this.folder, spare), path);
    const file = disk.open(path, spare === undefined ? 'create' : 'write');
    try {
      const salt = readUint48(this.host.randomBytes(6), 0);
      const cipher = cipherOfSegment(disk, salt);
      file.write(encodeHeader('journal', [sequence, salt, cipher === undefined ? 0 : 1]), 0, FILE_HEADER_BYTES, 0);
      if (file.size() > MAX_SPARE_BYTES) file.truncate(MAX_SPARE_BYTES);
      await file.sync();
      await disk.syncFolder(this.folder);
      await writeHead(disk, this.folder, head);
      this.close();
      this.#current = { file, salt, cipher, position: FILE_HEADER_BYTES, size: file.size() };
      this.head = head;
    } catch (error) {
      file.close();
      throw error;
    }
  }

  async releaseOldSegments(): Promise<void> {
    const head = { first: this.head.last, last: this.head.last };
    await writeHead(this.host.disk, this.folder, head);
    this.head = head;
    this.#remove(this.#spares().slice(0, -1));
  }

  /**
   * Before a new segment follows one that a killed process wrote: neither its last frame nor its head may have been
   * synced. The frame is written again, because after a failed sync it can be readable and yet not be due for writing.
   */
  async syncInherited(lastFrame: Frame | undefined): Promise<void> {
    const path = segmentPath(this.folder, this.head.last);
    await withFile(this.host.disk, path, 'write', async (file) => {
      if (lastFrame?.path === path) {
        const bytes = Buffer.alloc(lastFrame.end - lastFrame.offset);
        file.read(bytes, 0, bytes.length, lastFrame.offset);
        await file.writeInBackground([bytes], lastFrame.offset);
      }
      await file.sync();
    });
    await writeHead(this.host.disk, this.folder, this.head);
  }

  /** For a clean stop, when a checkpoint holds every commit: leaves a journal with no segments. */
  async releaseAll(): Promise<void> {
    const head = { first: this.head.last + 1, last: this.head.last };
    await writeHead(this.host.disk, this.folder, head);
    this.head = head;
    this.#remove(this.#spares());
  }

  close(): void {
    this.#current?.file.close();
    this.#current = undefined;
  }

  #spares(): number[] {
    return listSegments(this.host.disk, this.folder)
      .filter((number) => number < this.head.first)
      .sort((left, right) => left - right);
  }

  #remove(numbers: number[]): void {
    for (const number of numbers) this.host.disk.remove(segmentPath(this.folder, number));
  }
}
