/** `put-file` and `get-file`. A file travels as base64, in one request or reply. */
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { ReplyError } from '../../client/messages.js';
import type { Invocation } from '../command.js';
import { withConnection } from '../endpoint.js';
import { fileError } from '../input.js';
import { print } from '../output.js';
import { requestOf } from './requests.js';

/** As base64, this nearly fills the highest MAX_REQUEST_SIZE. */
const MAX_FILE_BYTES = 380 * 2 ** 20;

export function putFile(invocation: Invocation): Promise<number> {
  const { file } = invocation.arguments;
  const data = readUpload(file).toString('base64');
  const request = { ...requestOf(invocation), file: undefined, filename: basename(file), data };
  return withConnection(invocation, async (connection) => {
    // shard-db's command ends with an empty line too.
    await print(`${JSON.stringify(await connection.ask(request))}\n\n`);
    return 0;
  });
}

function readUpload(path: string): Buffer {
  try {
    if (statSync(path).size > MAX_FILE_BYTES) {
      throw new Error('it is larger than any request can be');
    }
    return readFileSync(path);
  } catch (error) {
    throw fileError('read', path, error);
  }
}

export async function getFile(invocation: Invocation): Promise<number> {
  const { filename, out } = invocation.arguments;
  const toStdout = out === '' || out === '-';
  let bytes: Buffer;
  try {
    const request = { ...requestOf(invocation), out: undefined };
    const { data } = await withConnection(invocation, (connection) => connection.ask<{ data: string }>(request));
    bytes = Buffer.from(data, 'base64');
  } catch (error) {
    // Stdout is probably going into a file, where nobody would see it.
    if (error instanceof ReplyError && toStdout) console.error(error.body);
    throw error;
  }
  if (toStdout) {
    await print(bytes);
  } else {
    writeOutput(out, bytes);
    console.error(JSON.stringify({ status: 'ok', filename, bytes: bytes.length, out }));
  }
  return 0;
}

export function writeOutput(path: string, content: string | Buffer): void {
  try {
    writeFileSync(path, content);
  } catch (error) {
    throw fileError('write', path, error);
  }
}
