/** Reads a file that a request names on the server, into memory that a worker can parse. */
import { isUtf8 } from 'node:buffer';
import { constants } from 'node:fs';
import { open } from 'node:fs/promises';
import { ShardwellError, systemErrorCode } from '../values/errors.js';
import { encodingOf } from '../values/text-file.js';
import type { JsonSource } from './request.js';

const BYTE_ORDER_MARK = Buffer.from('\ufeff');

/** UTF-8, or UTF-16 with a byte-order mark. */
export async function readServerText(path: string, maxBytes: number): Promise<JsonSource> {
  const raw = await readServerFile(path, maxBytes);
  if (raw.length === 0) throw new ShardwellError('file_unreadable', 'Empty file');
  const bytes = asUtf8(raw);
  if (bytes === undefined) {
    throw new ShardwellError('file_unreadable', 'The file is not UTF-8 text', 'Save it as UTF-8.');
  }
  const isMarked = bytes.subarray(0, BYTE_ORDER_MARK.length).equals(BYTE_ORDER_MARK);
  return { bytes, start: isMarked ? BYTE_ORDER_MARK.length : 0, end: bytes.length };
}

function asUtf8(bytes: Buffer): Buffer | undefined {
  const encoding = encodingOf(bytes);
  // UTF-16 without its mark would pass for UTF-8 full of NULs.
  if (encoding === 'utf-8') return isUtf8(bytes) && !bytes.subarray(0, 2).includes(0) ? bytes : undefined;
  try {
    return Buffer.from(new TextDecoder(encoding, { fatal: true }).decode(bytes));
  } catch {
    return undefined;
  }
}

export async function readServerFile(path: string, maxBytes: number): Promise<Buffer> {
  const cannotOpen = (reason: string): ShardwellError =>
    new ShardwellError('file_unreadable', 'Cannot open file', reason);
  // Without O_NONBLOCK, opening a named pipe would wait for a writer.
  const file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK).catch((error) => {
    throw cannotOpen(`The server could not read it (${systemErrorCode(error) ?? 'bad path'}).`);
  });
  try {
    const status = await file.stat();
    if (!status.isFile()) throw cannotOpen('It is not a regular file.');
    if (status.size > maxBytes) {
      throw new ShardwellError(
        'query_buffer_exceeded',
        'query memory buffer exceeded; the file is larger than QUERY_BUFFER_MB',
      );
    }
    const bytes = Buffer.from(new SharedArrayBuffer(status.size));
    let end = 0;
    for (let count = 1; count > 0 && end < bytes.length; end += count) {
      count = (await file.read(bytes, end, bytes.length - end, end)).bytesRead;
    }
    return bytes.subarray(0, end);
  } finally {
    await file.close();
  }
}
