/** A file that appears whole or not at all: a failure leaves an earlier one of the same name as it was. */
import { type FileHandle, open, realpath, rename, rm, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { systemErrorCode } from '../values/errors.js';
import { fileError } from './input.js';

type Write<Result> = (file: FileHandle) => Promise<Result>;

export async function writeWholeFile<Result>(path: string, write: Write<Result>): Promise<Result> {
  try {
    const earlier = await stat(path).catch(() => undefined);
    if (earlier === undefined) return await replace(path, 0o600, write);
    // A rename would put a file in the place of a pipe, a device or a link.
    if (earlier.isFile()) return await replace(await realpath(path), earlier.mode & 0o777, write);
    const stream = await open(path, 'w');
    return await write(stream).finally(() => stream.close());
  } catch (error) {
    throw systemErrorCode(error) === undefined ? error : fileError('write', path, error);
  }
}

/** A file's own sync does not cover its name. Some folders can be written but not opened or synced; the file is there. */
async function syncFolder(path: string): Promise<void> {
  try {
    const folder = await open(path, 'r');
    await folder.sync().finally(() => folder.close());
  } catch (error) {
    if (!['EACCES', 'EPERM', 'EINVAL', 'EISDIR'].includes(systemErrorCode(error) ?? '')) throw error;
  }
}

async function replace<Result>(path: string, mode: number, write: Write<Result>): Promise<Result> {
  const draft = join(dirname(path), `.${basename(path)}.${process.pid}.draft`);
  const file = await open(draft, 'wx', mode);
  try {
    const result = await write(file);
    await file.sync();
    await rename(draft, path);
    await syncFolder(dirname(path));
    return result;
  } catch (error) {
    await rm(draft, { force: true });
    throw error;
  } finally {
    await file.close();
  }
}
