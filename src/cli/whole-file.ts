/**
 * A file that appears whole or not at all: a failure leaves an earlier one of the same name as it was. As with the
 * shell's `>`, a symbolic link stays and its target is written, and a file that is replaced keeps its owner and mode.
 */
import { randomUUID } from 'node:crypto';
import type { Stats } from 'node:fs';
import { type FileHandle, open, readlink, realpath, rename, rm, stat } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, sep } from 'node:path';
import { systemErrorCode } from '../base/errors.js';
import { syncFolder } from '../base/folder-sync.js';
import { fileError } from './input.js';

type Write<Result> = (file: FileHandle) => Promise<Result>;

const OWNER_ONLY = 0o600;
/** The user may not, or the file system has no such thing. */
const NOT_POSSIBLE = ['EACCES', 'EPERM', 'EINVAL', 'EISDIR', 'ENOTSUP', 'ENOSYS'];

export async function writeWholeFile<Result>(path: string, write: Write<Result>): Promise<Result> {
  try {
    const earlier = await stat(path).catch(ignoring(['ENOENT']));
    if (earlier === undefined || earlier.isFile()) return await replace(await targetOf(path), earlier, write);
    // A rename would put a file in the place of a pipe or a device.
    const stream = await open(path, 'w');
    return await write(stream).finally(() => stream.close());
  } catch (error) {
    throw systemErrorCode(error) === undefined ? error : fileError('write', path, error);
  }
}

function ignoring(codes: readonly string[]): (error: unknown) => undefined {
  return (error) => {
    if (!codes.includes(systemErrorCode(error) ?? '')) throw error;
    return undefined;
  };
}

/** Unlike `realpath`, it also follows a link whose target is yet to be made. `stat` has refused a loop of links. */
async function targetOf(path: string): Promise<string> {
  const folder = await realpath(dirname(path));
  const link = await readlink(path).catch(ignoring(['ENOENT', 'EINVAL']));
  if (link === undefined) return join(folder, basename(path), path.endsWith(sep) ? sep : '');
  // `join` would cancel a `..` against a name that may itself be a link.
  return targetOf(isAbsolute(link) ? link : folder + sep + link);
}

async function replace<Result>(path: string, earlier: Stats | undefined, write: Write<Result>): Promise<Result> {
  // Nobody can take this name first, and it fits however long the file's own is.
  const draft = join(dirname(path), `.shardwell-${randomUUID()}.draft`);
  const file = await open(draft, 'wx', OWNER_ONLY);
  try {
    const result = await write(file);
    if (earlier !== undefined) await copyAccess(earlier, file);
    await file.sync();
    await rename(draft, path);
    // Some folders can be written but not opened or synced; the file is there.
    await syncFolder(dirname(path)).catch(ignoring(NOT_POSSIBLE));
    return result;
  } catch (error) {
    await rm(draft, { force: true });
    throw error;
  } finally {
    await file.close();
  }
}

/** A user may be able to set the group and not the owner. What one group was allowed does not pass to another. */
async function copyAccess({ uid, gid, mode }: Stats, file: FileHandle): Promise<void> {
  await file.chown(-1, gid).catch(ignoring(NOT_POSSIBLE));
  const hasSameGroup = (await file.stat()).gid === gid;
  await file.chmod(mode & (hasSameGroup ? 0o777 : 0o707)).catch(ignoring(NOT_POSSIBLE));
  await file.chown(uid, -1).catch(ignoring(NOT_POSSIBLE));
}
