/**
 * The journal is the segments that its `head` file names, first to last. A segment's header holds the sequence number
 * of its first frame, a random salt, and 1 if its payloads are encrypted (`nonce | tag | ciphertext`).
 * Then come frames, each a group of whole commits:
 *   salt u48 | crc u32 | sequence u48 | payload length u32 | payload
 * The crc covers all that follows it. Segments are reused, and the salt tells this use's frames from what an earlier
 * use left behind, and from anything that a client could put into a value.
 *
 * A frame is written only after the one before it is synced. So a bad frame with none after it is a torn write that
 * nobody was promised, and a bad frame with a good one after it is damage. A segment ends where the next one begins,
 * whatever else it holds: that is how a torn or refused frame is cut off without touching it.
 *
 * No torn write passes its crc. So a frame that does, and cannot be decrypted, is damage if others in its segment can
 * be, and otherwise shows that the key is wrong.
 */

import { join } from 'node:path';
import { readInt32, readUint32, readUint48, writeInt32, writeUint48 } from '../../base/bytes.js';
import { checksum, checksumOfAll } from '../checksum.js';
import type { Disk, DiskFile } from '../disk/disk.js';
import { type Cipher, SEAL_BYTES } from '../encryption/cipher.js';
import {
  DamageError,
  FILE_HEADER_BYTES,
  needsKey,
  readHeader,
  readSealedFile,
  underOtherKey,
  writeSealedFile,
} from '../file-format.js';
import { journalFolder } from '../paths.js';
import { storedTenants } from '../tenant-folder.js';

export const FRAME_HEADER_BYTES = 20;
const CRC = 6;
const SEQUENCE = 10;
const LENGTH = 16;
/** Each is reported by name; beyond this many, it is the head that is wrong. */
const MAX_MISSING_SEGMENTS = 1000;
const SEARCH_BYTES = 2 ** 20;

/** The numbers of the first and last segment. There are none while `last` is below `first`. */
export interface JournalHead {
  readonly first: number;
  readonly last: number;
}

export function headPath(folder: string): string {
  return join(folder, 'head');
}

export function segmentPath(folder: string, number: number): string {
  return join(folder, `${String(number).padStart(8, '0')}.segment`);
}

export function listSegments(disk: Disk, folder: string): number[] {
  return disk
    .list(folder)
    .filter((name) => /^\d+\.segment$/.test(name))
    .map((name) => Number.parseInt(name, 10));
}

export function findJournal(disk: Disk, root: string): JournalHead {
  const folder = journalFolder(root);
  if (!disk.exists(folder) && storedTenants(disk, root).length > 0) {
    const problem = 'the journal is missing; if the server was stopped cleanly, make this folder and start again';
    throw new DamageError(folder, 0, problem);
  }
  return readHead(disk, folder) ?? { first: 1, last: 0 };
}

export function readHead(disk: Disk, folder: string): JournalHead | undefined {
  const file = readSealedFile(disk, headPath(folder), 'journal head');
  const present = listSegments(disk, folder).length;
  if (file === undefined && present > 0) throw new DamageError(headPath(folder), 0, 'the file is missing');
  if (file !== undefined && file.second - file.first > present + MAX_MISSING_SEGMENTS) {
    throw new DamageError(
      headPath(folder),
      0,
      `it names segments ${file.first} to ${file.second}, and ${present} exist`,
    );
  }
  return file && { first: file.first, last: file.second };
}

export function writeHead(disk: Disk, folder: string, head: JournalHead): Promise<void> {
  return writeSealedFile(disk, headPath(folder), 'journal head', [head.first, head.last], []);
}

/** Fills in the header, for which the first chunk starts with room. Returns the frame's length. */
export function sealFrame(chunks: readonly Buffer[], salt: number, sequence: number): number {
  const [first, ...others] = chunks;
  const length = chunks.reduce((total, chunk) => total + chunk.length, 0);
  writeUint48(first, 0, salt);
  writeUint48(first, SEQUENCE, sequence);
  writeInt32(first, LENGTH, length - FRAME_HEADER_BYTES);
  writeInt32(first, CRC, checksumOfAll(others, checksum(first, SEQUENCE, first.length)));
  return length;
}

/** The same chunks with their payload encrypted. It opens only as that frame of that segment. */
export function encryptFrame([first, ...others]: readonly Buffer[], cipher: Cipher, sequence: number): Buffer[] {
  const head = Buffer.alloc(FRAME_HEADER_BYTES + SEAL_BYTES);
  const payload = [first.subarray(FRAME_HEADER_BYTES), ...others];
  const encrypted = cipher.encrypt(payload, uint48Of(sequence), head, FRAME_HEADER_BYTES);
  return others.length === 0 ? [Buffer.concat([head, ...encrypted])] : [head, ...encrypted];
}

export function cipherOfSegment({ encryption }: Disk, salt: number): Cipher | undefined {
  return encryption?.journalCipher(uint48Of(salt));
}

function uint48Of(value: number): Buffer {
  const bytes = Buffer.alloc(6);
  writeUint48(bytes, 0, value);
  return bytes;
}

export interface Frame {
  readonly path: string;
  readonly offset: number;
  readonly end: number;
  readonly sequence: number;
  readonly payload: Buffer;
}

export interface JournalObserver {
  /** If this returns, reading goes on at the next good frame. */
  onDamage(damage: DamageError): void;
  onTornTail(path: string, offset: number): void;
}

class SegmentReader {
  readonly firstSequence: number;
  readonly #file: DiskFile;
  readonly #size: number;
  readonly #salt = Buffer.alloc(CRC);
  readonly #cipher: Cipher | undefined;
  #hasOpenedFrame = false;

  constructor(
    disk: Disk,
    readonly path: string,
  ) {
    if (!disk.exists(path)) throw new DamageError(path, 0, 'the file is missing');
    this.#file = disk.open(path, 'read');
    try {
      const [firstSequence, salt, isEncrypted] = readHeader('journal', path, this.#file);
      this.#cipher = cipherOfSegment(disk, salt);
      if (isEncrypted && this.#cipher === undefined) throw needsKey(path);
      if (!isEncrypted && this.#cipher !== undefined) throw underOtherKey(path);
      this.firstSequence = firstSequence;
      writeUint48(this.#salt, 0, salt);
      this.#size = this.#file.size();
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** Yields the frames before sequence `end`, and returns the sequence after the last one. */
  *frames(end: number, observer: JournalObserver): Generator<Frame, number> {
    let offset = FILE_HEADER_BYTES;
    let sequence = this.firstSequence;
    while (sequence < end) {
      const stored = this.#storedFrameAt(offset);
      const frame =
        (stored?.sequence === sequence && this.#open(stored)) || this.#resume(offset, sequence, end, observer);
      if (frame === undefined) break;
      yield frame;
      offset = frame.end;
      sequence = frame.sequence + 1;
    }
    return sequence;
  }

  /** Reads no further than the first frame that opens, and does not search. */
  checkKey(): void {
    const first = this.#storedFrameAt(FILE_HEADER_BYTES);
    for (let stored = first; stored !== undefined; stored = this.#storedFrameAt(stored.end)) {
      if (this.#open(stored) !== undefined) return;
    }
    if (first !== undefined) throw underOtherKey(this.path);
  }

  close(): void {
    this.#file.close();
  }

  #read(offset: number, length: number): Buffer {
    const bytes = Buffer.allocUnsafe(length);
    return bytes.subarray(0, this.#file.read(bytes, 0, length, offset));
  }

  /** Tells the observer why frame `sequence` is not at the offset, and returns the next good one. */
  #resume(offset: number, sequence: number, end: number, observer: JournalObserver): Frame | undefined {
    const { frame, hasBrokenSeal } = this.#search(offset);
    if (hasBrokenSeal && !this.#hasOpenedFrame) throw underOtherKey(this.path);
    if (hasBrokenSeal || frame !== undefined || Number.isFinite(end)) {
      const problem = hasBrokenSeal
        ? 'or a later one fails its authentication'
        : 'is unreadable, and later frames exist';
      observer.onDamage(new DamageError(this.path, offset, `frame ${sequence} ${problem}`));
    } else if (this.#read(offset, CRC).equals(this.#salt)) observer.onTornTail(this.path, offset);
    return frame;
  }

  /** One that passes its crc, with its payload as it is stored. */
  #storedFrameAt(offset: number): Frame | undefined {
    const header = this.#read(offset, FRAME_HEADER_BYTES);
    if (header.length < FRAME_HEADER_BYTES || !header.subarray(0, CRC).equals(this.#salt)) return undefined;
    const length = readUint32(header, LENGTH);
    if (offset + FRAME_HEADER_BYTES + length > this.#size) return undefined;
    const payload = this.#read(offset + FRAME_HEADER_BYTES, length);
    if (checksumOfAll([header.subarray(SEQUENCE), payload]) !== readInt32(header, CRC)) return undefined;
    const sequence = readUint48(header, SEQUENCE);
    return { path: this.path, offset, end: offset + FRAME_HEADER_BYTES + length, sequence, payload };
  }

  #open(stored: Frame): Frame | undefined {
    if (this.#cipher === undefined) return stored;
    const payload = this.#cipher.decrypt(stored.payload, uint48Of(stored.sequence));
    this.#hasOpenedFrame ||= payload !== undefined;
    return payload && { ...stored, payload };
  }

  /** The first good frame at or after an offset, and whether one before it has passed its crc and not opened. */
  #search(from: number): { frame?: Frame; hasBrokenSeal: boolean } {
    let hasBrokenSeal = false;
    for (let start = from; start < this.#size; start += SEARCH_BYTES) {
      const bytes = this.#read(start, SEARCH_BYTES + CRC);
      for (let at = bytes.indexOf(this.#salt); at >= 0; at = bytes.indexOf(this.#salt, at + 1)) {
        const stored = this.#storedFrameAt(start + at);
        const frame = stored && this.#open(stored);
        if (frame !== undefined) return { frame, hasBrokenSeal };
        hasBrokenSeal ||= stored !== undefined;
      }
    }
    return { hasBrokenSeal };
  }
}

/** Throws `wrong_key` if the segment was written under another key than the disk's. */
export function checkKeyOfSegment(disk: Disk, path: string): void {
  const segment = new SegmentReader(disk, path);
  try {
    segment.checkKey();
  } finally {
    segment.close();
  }
}

/** For a second reading, beside one that reports what it meets. */
export const UNOBSERVED: JournalObserver = { onDamage() {}, onTornTail() {} };

/** Yields every frame of the journal, and returns the sequence number that the next one must have. */
export function* readJournal(
  disk: Disk,
  folder: string,
  head: JournalHead,
  observer: JournalObserver,
): Generator<Frame, number> {
  const segments: SegmentReader[] = [];
  let sequence = 1;
  try {
    for (let number = head.first; number <= head.last; number++) {
      try {
        segments.push(new SegmentReader(disk, segmentPath(folder, number)));
      } catch (error) {
        if (!(error instanceof DamageError)) throw error;
        observer.onDamage(error);
      }
    }
    for (const [index, segment] of segments.entries()) {
      sequence = yield* segment.frames(segments.at(index + 1)?.firstSequence ?? Number.POSITIVE_INFINITY, observer);
    }
    return sequence;
  } finally {
    for (const segment of segments) segment.close();
  }
}
