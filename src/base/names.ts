/** Rules for the names that users choose. Those of tenants and objects become folders, so they are checked first. */
import { excerpt, ShardwellError } from './errors.js';

const MAX_NAME_BYTES = 64;
const MAX_FIELD_NAME_BYTES = 127;
const MAX_FILE_NAME_BYTES = 255;

/** Files of the server, or of its file system, that stand where a folder of this name would. */
const RESERVED_NAMES = new Set(['tokens.conf', 'dirs.conf', 'allowed_ips.conf', 'users.json', 'lost+found']);

/** The members that every document has. */
export const DOCUMENT_MEMBERS: readonly string[] = ['_id', '_ver', '_ts'];

function nameProblem(name: string): string | undefined {
  if (name === '' || Buffer.byteLength(name) > MAX_NAME_BYTES) return `it must be 1 to ${MAX_NAME_BYTES} bytes long`;
  if (name.startsWith('.') || name.includes('..')) return 'it must not start with "." or hold ".."';
  if (/[\p{Cc}/\\:*?"<>|]/u.test(name)) return 'it must not hold control characters or any of / \\ : * ? " < > |';
  // dirs.conf could not hold these: its lines are trimmed, and "#" starts a comment.
  if (name !== name.trim() || name.startsWith('#')) return 'it must not start with "#", or start or end with a space';
  return RESERVED_NAMES.has(name.toLowerCase()) ? 'the server keeps a file of that name' : undefined;
}

export function isValidName(name: string): boolean {
  return nameProblem(name) === undefined;
}

export function checkName(kind: 'dir' | 'object' | 'sequence', name: string): void {
  const problem = nameProblem(name);
  if (problem !== undefined) {
    throw new ShardwellError('invalid_name', `Invalid ${kind} name [${excerpt(name)}]: ${problem}`);
  }
}

export function isValidUserName(name: string): boolean {
  return Buffer.byteLength(name) <= MAX_NAME_BYTES && /^[^\s\p{C}]+$/u.test(name);
}

/** The name is not quoted: it may be a password typed in the wrong place. */
export function checkUserName(name: string): void {
  if (isValidUserName(name)) return;
  throw new ShardwellError(
    'invalid_name',
    `A user name is 1 to ${MAX_NAME_BYTES} bytes, without spaces or control characters`,
  );
}

export function checkFieldName(name: string): void {
  if (name !== '' && Buffer.byteLength(name) <= MAX_FIELD_NAME_BYTES && !/[\p{Cc}:+/ ]/u.test(name)) return;
  const rule = `it must be 1 to ${MAX_FIELD_NAME_BYTES} bytes, without spaces, control characters or any of : + /`;
  throw new ShardwellError('invalid_name', `Invalid field name [${excerpt(name)}]: ${rule}`);
}

export function isValidFileName(name: string): boolean {
  const fits = !['', '.', '..'].includes(name) && Buffer.byteLength(name) <= MAX_FILE_NAME_BYTES;
  return fits && !/[\p{Cc}/\\]/u.test(name);
}

export function checkFileName(name: string): void {
  if (isValidFileName(name)) return;
  const rule = `1 to ${MAX_FILE_NAME_BYTES} bytes, is not "." or "..", and has no slash or control character`;
  throw new ShardwellError('invalid_name', 'invalid filename', `A file name is ${rule}.`);
}

/** Where SQL and the client go when no database is named. */
export const DEFAULT_DATABASE = 'default';

/** As an SQL statement spells it. */
export function quotedName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}
