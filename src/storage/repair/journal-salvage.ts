/** Reads the frames of a journal whose head, segment headers or frames may be damaged. */
import { readUint48 } from '../../base/bytes.js';
import { DamagedFile, unlessDamaged } from '../damaged-file.js';
import type { Disk, DiskFile } from '../disk/disk.js';
import { encodeHeader, FILE_HEADER_BYTES } from '../file-format.js';
import {
  FRAME_HEADER_BYTES,
  type Frame,
  headPath,
  type JournalHead,
  listSegments,
  readHead,
  readJournal,
  segmentPath,
} from '../journal/journal-format.js';
import type { Finding } from './findings.js';

const FRAME_SEQUENCE = 10;
const LOST_FRAMES = 'any tenant may have lost commits here, and the records that those changed are as they were before';

export function* salvageFrames(disk: Disk, folder: string, onFinding: (finding: Finding) => void): Generator<Frame> {
  const head = headOf(disk, folder, onFinding);
  const headers = new Map<string, Buffer>();
  for (let number = head.first; number <= head.last; number++) {
    const path = segmentPath(folder, number);
    const header = mendedHeader(disk, path, number === head.first);
    if (header === undefined) continue;
    headers.set(path, header);
    if (header.some(Boolean)) onFinding({ verdict: 'mended', path, text: 'its first frame has told its header' });
  }
  const open = (path: string): DiskFile => patched(disk, path, headers.get(path));
  yield* readJournal({ ...disk, open }, folder, head, {
    onDamage: ({ path, offset, problem }) =>
      onFinding({ verdict: 'lost', path, text: `offset ${offset}: ${problem}; ${LOST_FRAMES}` }),
    onTornTail() {},
  });
}

/** Without a head, every segment counts: a released one holds only commits that checkpoints have, which are skipped. */
function headOf(disk: Disk, folder: string, onFinding: (finding: Finding) => void): JournalHead {
  const path = headPath(folder);
  const head = unlessDamaged(() => readHead(disk, folder));
  if (head !== undefined) return head;
  const numbers = listSegments(disk, folder).sort((left, right) => left - right);
  if (numbers.length === 0) {
    const text = 'the journal is empty or gone; unless the server was stopped cleanly, its last commits are lost';
    if (disk.exists(path) || !disk.exists(folder)) onFinding({ verdict: 'doubtful', path: folder, text });
    return { first: 1, last: 0 };
  }
  onFinding({ verdict: 'mended', path, text: 'worked out from the segments that exist' });
  // A crash may have left a spare with its new name and its old header, which would void the segment before it.
  const [before, last] = [-2, -1].map((place) => firstSequenceOf(disk, segmentPath(folder, numbers.at(place) ?? 0)));
  const isSpare = before !== undefined && last !== undefined && last < before;
  return { first: numbers[0], last: numbers[numbers.length - (isSpare ? 2 : 1)] };
}

function firstSequenceOf(disk: Disk, path: string): number | undefined {
  const file = new DamagedFile(disk, path);
  try {
    return file.header('journal')?.[0];
  } finally {
    file.close();
  }
}

/**
 * The first frame repeats the header's salt and sequence. It may be left from the segment's earlier use, though, and
 * would then void the segment before; so unless there is none, the damaged header must nearly agree. Zeros, if not.
 */
function mendedHeader(disk: Disk, path: string, isFirst: boolean): Buffer | undefined {
  const file = new DamagedFile(disk, path);
  try {
    if (file.size === 0 || file.header('journal') !== undefined) return undefined;
    const frame = file.bytesAt(FILE_HEADER_BYTES, FRAME_HEADER_BYTES);
    const salt = readUint48(frame, 0);
    const header = encodeHeader('journal', [
      readUint48(frame, FRAME_SEQUENCE),
      salt,
      disk.encryption === undefined ? 0 : 1,
    ]);
    const differing = file.bytesAt(0, FILE_HEADER_BYTES).filter((byte, at) => byte !== header[at]).length;
    return salt !== 0 && (isFirst || differing <= 4) ? header : Buffer.alloc(FILE_HEADER_BYTES);
  } finally {
    file.close();
  }
}

/** For reading only. */
function patched(disk: Disk, path: string, header: Buffer | undefined): DiskFile {
  const file = new DamagedFile(disk, path);
  const refuse = (): never => {
    throw new Error(`${path} is open for reading`);
  };
  return {
    read(target, start, length, position) {
      const count = file.read(target, start, Math.max(0, Math.min(length, file.size - position)), position);
      if (position === 0) header?.copy(target, start, 0, count);
      return count;
    },
    size: () => file.size,
    close: () => file.close(),
    write: refuse,
    writeInBackground: refuse,
    truncate: refuse,
    sync: refuse,
  };
}
