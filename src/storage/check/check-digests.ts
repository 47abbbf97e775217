/** Holds a shard file to the digests that a checkpoint recorded. It may be in use, since only that much is read. */

import { type Disk, type DiskFile, withFile } from '../disk/disk.js';
import { FILE_HEADER_BYTES } from '../file-format.js';
import { inSlices, type Pace } from '../pacer.js';
import { type Digests, editedSections, sectionEdited } from '../shard/digests.js';
import { ENTRY_HEADER_BYTES, Entry, entrySize } from '../shard/entry.js';
import type { Defect } from './defects.js';

export interface DigestedFile {
  readonly path: string;
  readonly length: number;
  readonly digests: Digests;
}

export async function checkDigests(disk: Disk, { path, length, digests }: DigestedFile, pace: Pace): Promise<Defect[]> {
  const size = disk.sizeOf(path);
  if (size === undefined) return [{ path, offset: 0, problem: 'the file is missing' }];
  if (size < length) return [{ path, offset: size, problem: `the file ends early: it had ${length} bytes` }];
  return withFile(disk, path, 'read', async (file) => {
    const sections = await inSlices(editedSections(file, length, digests), pace);
    const entries = await inSlices(badEntries(file, path, sections.at(-1)?.end ?? 0, length), pace);
    const defects = sections.flatMap((section): Defect[] => {
      const within = entries.filter(({ offset, end }) => offset < section.end && end > section.start);
      return within.length > 0 ? within : [sectionEdited(path, section)];
    });
    return [...new Set(defects)].map(({ offset, problem }) => ({ path, offset, problem }));
  });
}

/** A checksum, unless it was mended, tells more closely than a digest where the change is. */
function* badEntries(
  file: DiskFile,
  path: string,
  upTo: number,
  length: number,
): Generator<void, (Defect & { end: number })[]> {
  const found: (Defect & { end: number })[] = [];
  const header = Buffer.alloc(ENTRY_HEADER_BYTES);
  for (let offset = FILE_HEADER_BYTES; offset < upTo; ) {
    file.read(header, 0, header.length, offset);
    const size = entrySize(header, 0);
    if (size <= ENTRY_HEADER_BYTES || offset + size > length) {
      return [...found, { path, offset, end: offset + header.length, problem: 'an entry has an impossible size' }];
    }
    const bytes = Buffer.allocUnsafe(size);
    file.read(bytes, 0, size, offset);
    const problem = new Entry().at(bytes, 0).problem();
    if (problem !== undefined) found.push({ path, offset, end: offset + size, problem });
    offset += size;
    yield;
  }
  return found;
}
