/**
 * SHA-256 digests of a shard file, taken from its bytes as they are written. The file is divided into sections, each a
 * quarter as long as all before it, so that a file of any size has a few dozen. Within a section, each leaf of 16 KiB
 * is hashed after the digest of the leaves before it; so after a restart only the last leaf has to be read again.
 */

import { createHash, type Hash } from 'node:crypto';
import type { DiskFile } from '../disk/disk.js';
import { DamageError } from '../file-format.js';

const LEAF_BYTES = 16 * 1024;
const CHUNK_BYTES = 16 * LEAF_BYTES;

export interface Digests {
  /** The last is of the section that is not full yet. */
  readonly sections: readonly string[];
  /** Of that section's whole leaves. */
  readonly stem: string;
}

type Readable = Pick<DiskFile, 'read'>;

function endOfSection(start: number): number {
  return start + LEAF_BYTES * Math.max(1, Math.floor(start / 4 / LEAF_BYTES));
}

function startOfSection(number: number): number {
  return number === 0 ? 0 : endOfSection(startOfSection(number - 1));
}

function hashAfter(stem: string): Hash {
  return createHash('sha256').update(stem);
}

export class Digester {
  length = 0;
  #full: string[] = [];
  #sectionEnd = endOfSection(0);
  #stem = '';
  #hash = hashAfter('');

  /** If the last leaf is not what it was, its section can never pass again: later writes must not cover an edit. */
  static resume(file: Readable, length: number, { sections, stem }: Digests): Digester {
    const digester = new Digester();
    const leaf = Buffer.alloc(length % LEAF_BYTES);
    file.read(leaf, 0, leaf.length, length - leaf.length);
    digester.length = length;
    digester.#full = sections.slice(0, -1);
    digester.#sectionEnd = startOfSection(sections.length);
    digester.#stem = stem;
    digester.#hash = hashAfter(stem).update(leaf);
    if (digester.digests.sections.at(-1) !== sections.at(-1)) digester.#hash.update('edited');
    return digester;
  }

  get digests(): Digests {
    return { sections: [...this.#full, this.#hash.copy().digest('base64url')], stem: this.#stem };
  }

  add(bytes: Buffer, start: number, end: number): void {
    for (let at = start; at < end; ) {
      const count = Math.min(end - at, LEAF_BYTES - (this.length % LEAF_BYTES));
      this.#hash.update(bytes.subarray(at, at + count));
      at += count;
      this.length += count;
      if (this.length % LEAF_BYTES === 0) this.#endLeaf();
    }
  }

  #endLeaf(): void {
    this.#stem = this.#hash.digest('base64url');
    if (this.length === this.#sectionEnd) {
      this.#full.push(this.#stem);
      this.#stem = '';
      this.#sectionEnd = endOfSection(this.length);
    }
    this.#hash = hashAfter(this.#stem);
  }
}

export const NO_DIGESTS = new Digester().digests;

export interface Section {
  readonly start: number;
  readonly end: number;
}

/** Reads the file, yielding wherever its caller may pause. Returns the sections that are not as they were written. */
export function* editedSections(file: Readable, length: number, expected: Digests): Generator<void, Section[]> {
  const digester = new Digester();
  const chunk = Buffer.allocUnsafe(Math.min(length, CHUNK_BYTES));
  while (digester.length < length) {
    const count = Math.min(chunk.length, length - digester.length);
    chunk.fill(0, file.read(chunk, 0, count, digester.length));
    digester.add(chunk, 0, count);
    yield;
  }
  return digester.digests.sections.flatMap((digest, number) => {
    const section = { start: startOfSection(number), end: Math.min(length, startOfSection(number + 1)) };
    return digest === expected.sections[number] ? [] : [section];
  });
}

export function sectionEdited(path: string, { start, end }: Section): DamageError {
  return new DamageError(path, start, `the bytes from here to offset ${end} fail their SHA-256 digest`);
}
