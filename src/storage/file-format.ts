/**
 * Every file that the engine writes opens with the same 32 bytes:
 *   magic[8] | format version u32 | first u48 | second u48 | third u32 | crc u32
 * The three numbers mean what the kind of file says. The version stays at this place in every future format, so that
 * any release can tell a newer file from a damaged one.
 */
import { readInt32, readUint32, readUint48, writeInt32, writeUint48 } from '../base/bytes.js';
import { ShardwellError } from '../base/errors.js';
import { parseAs, type Shape } from '../base/json/json-shape.js';
import { checksum, checksumOfAll } from './checksum.js';
import { type Disk, type DiskFile, replaceFile } from './disk/disk.js';

export const FORMAT_VERSION = 2;
export const FILE_HEADER_BYTES = 32;

const MAGIC = {
  shard: 'SWLSHARD',
  keys: 'SWLKEYS_',
  index: 'SWLINDEX',
  journal: 'SWLJOURN',
  'journal head': 'SWLJHEAD',
  manifest: 'SWLMANIF',
  'held writes': 'SWLHELD_',
  'file checksum': 'SWLFSUM_',
  backup: 'SWLBACKU',
  'backup records': 'SWLBKREC',
  keyring: 'SWLKRING',
  encrypted: 'SWLCRYPT',
};

export type FileKind = keyof typeof MAGIC;
export type HeaderNumbers = readonly [first: number, second: number, third: number];

export class DamageError extends ShardwellError {
  constructor(
    readonly path: string,
    readonly offset: number,
    readonly problem: string,
  ) {
    super(
      'data_damaged',
      `${path} is damaged at offset ${offset}: ${problem}`,
      'Stop the server and run `shardwell check`; with --repair it saves all that is readable.',
    );
  }
}

export function encodeHeader(kind: FileKind, [first, second, third]: HeaderNumbers): Buffer {
  const header = Buffer.alloc(FILE_HEADER_BYTES);
  header.write(MAGIC[kind], 'latin1');
  writeInt32(header, 8, FORMAT_VERSION);
  writeUint48(header, 12, first);
  writeUint48(header, 18, second);
  writeInt32(header, 24, third);
  writeInt32(header, 28, checksum(header, 0, 28));
  return header;
}

export function startsAs(kind: FileKind, bytes: Buffer): boolean {
  return bytes.length >= FILE_HEADER_BYTES && bytes.toString('latin1', 0, 8) === MAGIC[kind];
}

export function needsKey(path: string): ShardwellError {
  const hint = 'Set ENCRYPTION_KEY_FILE or ENCRYPTION_PASSWORD_FILE. The .keyring file must be there too.';
  return new ShardwellError('wrong_key', `${path} is encrypted, and this server has no key`, hint);
}

export function underOtherKey(path: string): ShardwellError {
  const hint =
    'The .keyring file, or this, is from another DB_ROOT. Put back the right one; each backup of a server holds its keyring.';
  return new ShardwellError('wrong_key', `${path} is not encrypted with the data key of its keyring`, hint);
}

export function decodeHeader(kind: FileKind, path: string, bytes: Buffer): HeaderNumbers {
  if (!startsAs(kind, bytes)) {
    if (startsAs('encrypted', bytes)) throw needsKey(path);
    throw new DamageError(path, 0, `it does not start as a ${kind} file does`);
  }
  const version = readUint32(bytes, 8);
  if (version > FORMAT_VERSION && !hasDamagedVersion(bytes)) {
    const message = `${path} has format version ${version}; this release reads up to version ${FORMAT_VERSION}`;
    throw new ShardwellError('format_too_new', message, 'Run the release that wrote it, or a later one.');
  }
  if (readInt32(bytes, 28) !== checksum(bytes, 0, 28)) throw new DamageError(path, 0, 'the header fails its checksum');
  return [readUint48(bytes, 12), readUint48(bytes, 18), readInt32(bytes, 24)];
}

/** A newer format may checksum its header otherwise, but not so that it passes as one of ours with another version. */
function hasDamagedVersion(bytes: Buffer): boolean {
  const mended = Buffer.from(bytes.subarray(0, FILE_HEADER_BYTES));
  for (let version = 1; version <= FORMAT_VERSION; version++) {
    writeInt32(mended, 8, version);
    if (readInt32(mended, 28) === checksum(mended, 0, 28)) return true;
  }
  return false;
}

export function readHeader(kind: FileKind, path: string, file: Pick<DiskFile, 'read'>): HeaderNumbers {
  const header = Buffer.alloc(FILE_HEADER_BYTES);
  return decodeHeader(kind, path, header.subarray(0, file.read(header, 0, header.length, 0)));
}

/** A sealed file is written whole and replaced atomically. The third header number is the checksum of its body. */
export function writeSealedFile(
  disk: Disk,
  path: string,
  kind: FileKind,
  [first, second]: readonly [number, number],
  body: readonly Buffer[],
): Promise<void> {
  return replaceFile(disk, path, [encodeHeader(kind, [first, second, checksumOfAll(body)]), ...body]);
}

export interface SealedFile {
  readonly first: number;
  readonly second: number;
  readonly body: Buffer;
}

export function readSealedJson<Value>(
  disk: Disk,
  path: string,
  kind: FileKind,
  shape: Shape<Value>,
): Value | undefined {
  const file = readSealedFile(disk, path, kind);
  if (file === undefined) return undefined;
  const value = parseAs(shape, file.body.toString());
  if (value === undefined) throw new DamageError(path, FILE_HEADER_BYTES, `the content is not that of a ${kind} file`);
  return value;
}

/** `bodyFor` may give the memory to read a body of that size into. */
export function readSealedFile(
  disk: Disk,
  path: string,
  kind: FileKind,
  bodyFor: (byteLength: number) => Buffer = Buffer.allocUnsafe,
): SealedFile | undefined {
  if (!disk.exists(path)) return undefined;
  const file = disk.open(path, 'read');
  try {
    const [first, second, crc] = readHeader(kind, path, file);
    const room = bodyFor(file.size() - FILE_HEADER_BYTES);
    const body = room.subarray(0, file.read(room, 0, room.length, FILE_HEADER_BYTES));
    if (crc !== checksumOfAll([body])) throw new DamageError(path, FILE_HEADER_BYTES, 'the content fails its checksum');
    return { first, second, body };
  } finally {
    file.close();
  }
}
