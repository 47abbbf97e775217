/** Whose files to believe, and whose a new file is. */
import {
  closeSync,
  fstatSync,
  lchownSync,
  lstatSync,
  openSync,
  readFileSync,
  readlinkSync,
  realpathSync,
  type Stats,
  statSync,
} from 'node:fs';
import { dirname, resolve } from 'node:path';
import { ShardwellError } from '../../base/errors.js';

export const FILE_MODE = 0o600;
export const FOLDER_MODE = 0o700;

const ROOT = 0;
const GROUP_MAY_WRITE = 0o020;
const OTHERS_MAY_WRITE = 0o002;
/** As many as Linux follows. */
const MAX_LINKS = 40;

const ownUid = process.geteuid?.() ?? ROOT;

/** Whether this user has all the power over this process anyway. */
export function isOwnOrRoot(uid: number): boolean {
  return uid === ownUid || uid === ROOT;
}

/**
 * Reads a file of settings or secrets, unless another user could have written it. Root also believes whoever called
 * sudo, and the owner of the `dbRoot` that it has been told to work on.
 */
export function readOwnFile(path: string, dbRoot?: string): Buffer {
  checkWriters(path, lstatSync(path), dbRoot);
  const descriptor = openSync(path, 'r');
  try {
    // The name may have been given to another file since.
    checkWriters(path, fstatSync(descriptor), dbRoot);
    return readFileSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/** Where a path leads through its symbolic links. The file need not exist; if it does, it is judged as above. */
export function locateOwnFile(path: string, dbRoot: string): string {
  let target = path;
  for (let links = 0; links <= MAX_LINKS; links++) {
    const isInFolder = statSync(dirname(target), { throwIfNoEntry: false })?.isDirectory();
    const status = isInFolder ? lstatSync(target, { throwIfNoEntry: false }) : undefined;
    if (status !== undefined) checkWriters(target, status, dbRoot);
    if (!status?.isSymbolicLink()) return target;
    target = resolve(realpathSync(dirname(target)), readlinkSync(target));
  }
  throw new ShardwellError('invalid_setting', `Cannot use ${path}: its symbolic links form a loop`);
}

/** Call for a new file or folder. What root makes among a service's files, the service must be able to open. */
export function giveToOwnerOfFolder(path: string): void {
  if (ownUid !== ROOT) return;
  const { uid, gid } = statSync(dirname(path));
  if (uid !== ROOT) lchownSync(path, uid, gid);
}

function checkWriters(path: string, status: Stats, dbRoot: string | undefined): void {
  const refuse = (reason: string, remedy: string): ShardwellError =>
    new ShardwellError('invalid_setting', `Cannot trust ${path}: ${reason}`, `If its content is yours, ${remedy}.`);
  if (!isBelieved(status.uid, dbRoot)) {
    throw refuse(`it belongs to another user (uid ${status.uid})`, 'make yourself or root its owner');
  }
  if (status.isSymbolicLink()) return;
  if (status.mode & OTHERS_MAY_WRITE || (status.mode & GROUP_MAY_WRITE && !hasPrivateGroup(status))) {
    throw refuse('other users may write to it', 'run `chmod go-w` on it');
  }
}

function isBelieved(uid: number, dbRoot: string | undefined): boolean {
  if (isOwnOrRoot(uid)) return true;
  if (ownUid !== ROOT) return false;
  if (String(uid) === process.env.SUDO_UID) return true;
  return dbRoot !== undefined && uid === statSync(dbRoot, { throwIfNoEntry: false })?.uid;
}

/** Many systems give each user a group of their own, and let that group write every new file. */
function hasPrivateGroup({ uid, gid }: Stats): boolean {
  // Containers put every user in root's group.
  if (gid === ROOT) return false;
  const entriesOf = (path: string): string[][] =>
    readFileSync(path, 'utf8')
      .split('\n')
      .map((line) => line.split(':'));
  const users = entriesOf('/etc/passwd').filter((user) => user[3] === String(gid));
  const members = entriesOf('/etc/group').find((group) => group[2] === String(gid))?.[3];
  return users.length === 1 && users[0][2] === String(uid) && (members === '' || members === users[0][0]);
}
