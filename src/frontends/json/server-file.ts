/** Reads a file that a request names on the server, into memory that a worker can parse. */
import { isUtf8 } from 'node:buffer';
import { constants } from 'node:fs';
import { open } from 'node:fs/promises';
import { setImmediate } from 'node:timers/promises';
import { ShardwellError, systemErrorCode, toFailure } from '../../base/errors.js';
import { StrictDecoder } from '../../base/text/text-decoder.js';
import type { JsonSource } from './request.js';

const BYTE_ORDER_MARK = Buffer.from('\ufeff');
const SLICE_BYTES = 2 ** 20;
const NAME_THE_ENCODING = 'Name its encoding with "encoding", such as windows-1252, or save it as UTF-8.';

/** As UTF-8, without a byte-order mark. */
export async function readServerText(
  path: string,
  encoding: string | undefined,
  maxBytes: number,
): Promise<JsonSource> {
  const raw = await readServerFile(path, maxBytes);
  if (raw.length === 0) throw new ShardwellError('file_unreadable', 'Empty file');
  // Decoding what is UTF-8 already would nearly double the time of a bulk insert.
  if (encoding === undefined && isUtf8(raw) && !raw.includes(0)) {
    const isMarked = raw.subarray(0, BYTE_ORDER_MARK.length).equals(BYTE_ORDER_MARK);
    return { bytes: raw, start: isMarked ? BYTE_ORDER_MARK.length : 0, end: raw.length };
  }
  const parts = await asUtf8(raw, encoding).catch((error) => {
    const { code, message, hint } = toFailure(error);
    throw new ShardwellError(code === 'invalid_value' ? 'file_unreadable' : code, message, hint);
  });
  const size = parts.reduce((total, { length }) => total + length, 0);
  const bytes = size <= raw.length ? raw : Buffer.from(new SharedArrayBuffer(size));
  return { bytes, start: 0, end: parts.reduce((end, part) => end + part.copy(bytes, end), 0) };
}

async function asUtf8(raw: Buffer, encoding: string | undefined): Promise<Buffer[]> {
  const decoder = new StrictDecoder({ name: 'The file', encoding, remedy: NAME_THE_ENCODING });
  const parts: Buffer[] = [];
  for (let at = 0; at < raw.length; at += SLICE_BYTES) {
    parts.push(Buffer.from(decoder.decode(raw.subarray(at, at + SLICE_BYTES))));
    await setImmediate();
  }
  return [...parts, Buffer.from(decoder.decode(undefined))];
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
