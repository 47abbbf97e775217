/** Reads a file that a request names on the server, into memory that a worker can parse. */
import { constants } from 'node:fs';
import { open } from 'node:fs/promises';
import { ShardwellError, systemErrorCode } from '../values/errors.js';
import { checkUtf8, type JsonSource } from './request.js';

const BYTE_ORDER_MARK = Buffer.from('\ufeff');

export async function readServerFile(path: string, maxBytes: number): Promise<JsonSource> {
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
    if (end === 0) throw new ShardwellError('file_unreadable', 'Empty file');
    checkUtf8(bytes, 0, end);
    return {
      bytes,
      start: bytes.subarray(0, BYTE_ORDER_MARK.length).equals(BYTE_ORDER_MARK) ? BYTE_ORDER_MARK.length : 0,
      end,
    };
  } finally {
    await file.close();
  }
}
