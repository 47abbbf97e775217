/**
 * One commit in a journal frame:
 *   commit u48 | previous u48 | time u48 | tenant length u8 | tenant | changes length u32 | changes (JSON) |
 *   part count u32 | parts: table id u32 | length u32 | entries
 * The parts with table id 0 are the contents of the files that its changes put, in their order.
 * `previous` is the tenant's commit before this one, by which a gap is noticed. Everything in a record is resolved
 * (clocks, random values, merged rows), so applying it gives the same data anywhere. The slots, previous offsets and
 * checksums in its entries are those of one server's files, and are worked out anew when it is applied.
 */

import { type ByteWriter, NO_BYTES, readUint32, readUint48 } from '../../base/bytes.js';
import {
  either,
  isCount,
  isFlag,
  isNumber,
  isText,
  listOf,
  objectOf,
  oneOf,
  optional,
  parseAs,
  type Shape,
} from '../../base/json/json-shape.js';
import { isValidFileName, isValidName } from '../../base/names.js';
import type { TableDefinition } from '../../catalog/table.js';
import { isTableDefinition } from '../../catalog/table-shape.js';
import { DamageError } from '../file-format.js';
import type { TenantLimits } from '../manifest.js';
import { isTenantLimits } from '../manifest-shape.js';
import type { Moment } from '../moment.js';
import { isRunOfEntries } from '../shard/entry-run.js';

export type CatalogChange =
  /** `isCopy` says that a staged table, which this makes an object, holds just what its predecessor did. */
  | { readonly kind: 'define'; readonly definition: TableDefinition; readonly isCopy?: boolean | undefined }
  | { readonly kind: 'limits'; readonly limits: TenantLimits }
  /** The name goes to a new tenant, which has none of the old one's limits or past. Its tables have been dropped. */
  | { readonly kind: 'reset' }
  | { readonly kind: 'drop'; readonly tableId: number }
  | { readonly kind: 'sequence'; readonly tableId: number; readonly name: string; readonly value: number };

export interface PutFile {
  readonly kind: 'putFile';
  readonly object: string;
  readonly name: string;
  readonly content: Buffer;
}

export interface DeleteFile {
  readonly kind: 'deleteFile';
  readonly object: string;
  readonly name: string;
}

/** To an object's stored files. */
export type FileChange =
  | PutFile
  | DeleteFile
  | { readonly kind: 'dropFiles'; readonly object: string }
  /** The files that were copied from a backup along with this table take the place of all others. */
  | { readonly kind: 'restoreFiles'; readonly object: string; readonly tableId: number };

/** The key is a token's digest, a user's or a tenant's name, or an address. Without an entry, it is removed. */
export interface AccessEdit {
  readonly key: string;
  readonly entry?: string | undefined;
}

/** To one file of tokens, users, addresses or tenants. */
export interface AccessChange {
  readonly kind: 'access';
  /** Within DB_ROOT. */
  readonly file: string;
  readonly edits: readonly AccessEdit[];
  /** Names the draft of the file's new content. */
  readonly draft: string;
  /** The digest of the content that the draft was made from. */
  readonly before: string;
}

export type Change = CatalogChange | FileChange | AccessChange;

/**
 * The ids of the tables that one commit's changes end: those that it drops, and those whose names it gives to others.
 * The changes take effect together, so two tables may swap their names.
 */
export function tablesEndedBy(changes: readonly Change[], idOf: (name: string) => number | undefined): Set<number> {
  const defined = changes.flatMap((change) =>
    change.kind === 'define' && !change.definition.staged ? [change.definition] : [],
  );
  const ended = new Set(defined.flatMap(({ name }) => idOf(name) ?? []));
  for (const { id } of defined) ended.delete(id);
  for (const change of changes) if (change.kind === 'drop') ended.add(change.tableId);
  return ended;
}

/** Entries for one table, as a range of a buffer. */
export interface CommitPart {
  readonly tableId: number;
  readonly bytes: Buffer;
  readonly start: number;
  readonly end: number;
}

/** A large commit is several records, numbered from 0. None counts unless all are there. */
export interface Piece {
  readonly number: number;
  readonly isLast: boolean;
}

export interface CommitRecord extends Moment {
  readonly piece?: Piece | undefined;
  readonly tenant: Buffer;
  readonly previous: number;
  readonly changes: readonly Change[];
  readonly parts: readonly CommitPart[];
}

const FILE_CONTENT = 0;

/** A change of access that stands alone belongs to no tenant, and takes no commit number. */
export function accessRecord(change: AccessChange, timeMs: number): CommitRecord {
  return { tenant: NO_BYTES, commit: 0, previous: 0, timeMs, changes: [change], parts: [] };
}

/**
 * `writeEntries` is called where a part's entries belong, so that large ones need not be copied into `out`. Returns the
 * length of the changes.
 */
export function writeCommitRecord(
  out: ByteWriter,
  record: CommitRecord,
  writeEntries: (part: CommitPart) => void,
): number {
  out.uint48(record.commit);
  out.uint48(record.previous);
  out.uint48(record.timeMs);
  out.byte(record.tenant.length);
  out.append(record.tenant);
  const listed = record.piece === undefined ? record.changes : [{ kind: 'piece', ...record.piece }, ...record.changes];
  const changes = listed.length === 0 ? undefined : Buffer.from(JSON.stringify(listed.map(withoutContent)));
  out.uint32(changes?.length ?? 0);
  if (changes !== undefined) out.append(changes);
  const parts = changes === undefined ? record.parts : [...record.changes.flatMap(contentOf), ...record.parts];
  out.uint32(parts.length);
  for (const part of parts) {
    out.uint32(part.tableId);
    out.uint32(part.end - part.start);
    writeEntries(part);
  }
  return changes?.length ?? 0;
}

function withoutContent(change: object): object {
  return { ...change, content: undefined };
}

function contentOf(change: Change): CommitPart[] {
  if (change.kind !== 'putFile') return [];
  return [{ tableId: FILE_CONTENT, bytes: change.content, start: 0, end: change.content.length }];
}

export function checkContinuity(
  frame: { path: string; offset: number },
  record: CommitRecord,
  lastCommit: number,
): void {
  if (record.previous <= lastCommit) return;
  const problem = `commit ${record.commit} of [${record.tenant}] follows commit ${record.previous}, but its files end at ${lastCommit}`;
  throw new DamageError(frame.path, frame.offset, problem);
}

const TENANT_OFFSET = 19;
const PART_HEADER_BYTES = 8;

type ListedChange = Exclude<Change, PutFile> | Omit<PutFile, 'content'>;

// These become parts of paths.
const isName = (value: unknown): value is string => isText(value) && isValidName(value);
const isFileName = (value: unknown): value is string => isText(value) && isValidFileName(value);
const isHex = (value: unknown): value is string => isText(value) && /^[\da-f]{1,64}$/.test(value);

function isAccessFile(value: unknown): value is string {
  if (!isText(value)) return false;
  const [name, ...folders] = value.split('/').reverse();
  if (name === 'tokens.conf') return folders.length <= 2 && folders.every(isValidName);
  return ['users.json', 'allowed_ips.conf', 'dirs.conf'].includes(value);
}

const isEdit = objectOf<AccessEdit>({ key: isText, entry: optional(isText) });

const isChanges: Shape<readonly (ListedChange | (Piece & { readonly kind: 'piece' }))[]> = listOf(
  either(
    objectOf({ kind: oneOf('putFile'), object: isName, name: isFileName }),
    objectOf({ kind: oneOf('deleteFile'), object: isName, name: isFileName }),
    objectOf({ kind: oneOf('dropFiles'), object: isName }),
    objectOf({ kind: oneOf('restoreFiles'), object: isName, tableId: isCount }),
    objectOf({ kind: oneOf('access'), file: isAccessFile, edits: listOf(isEdit), draft: isHex, before: isHex }),
    objectOf({ kind: oneOf('piece'), number: isCount, isLast: isFlag }),
    objectOf({ kind: oneOf('define'), definition: isTableDefinition, isCopy: optional(isFlag) }),
    objectOf({ kind: oneOf('limits'), limits: isTenantLimits }),
    objectOf({ kind: oneOf('reset') }),
    objectOf({ kind: oneOf('drop'), tableId: isCount }),
    objectOf({ kind: oneOf('sequence'), tableId: isCount, name: isText, value: isNumber }),
  ),
);

/** The payload has passed its frame's checksum. */
export function* readCommitRecords(frame: { path: string; offset: number; payload: Buffer }): Generator<CommitRecord> {
  for (let at = 0; at < frame.payload.length; ) {
    const found = recordAt(frame.payload, at);
    if (found === undefined) throw new DamageError(frame.path, frame.offset, 'a commit is malformed');
    yield found.record;
    at = found.end;
  }
}

function recordAt(payload: Buffer, start: number): { record: CommitRecord; end: number } | undefined {
  if (start + TENANT_OFFSET > payload.length) return undefined;
  const tenantEnd = start + TENANT_OFFSET + payload[start + TENANT_OFFSET - 1];
  const [changesStart, changesEnd] = [tenantEnd + 4, tenantEnd + 4 + readUint32(payload, tenantEnd)];
  if (changesEnd + 4 > payload.length) return undefined;
  const tenant = payload.subarray(start + TENANT_OFFSET, tenantEnd);
  const listed =
    changesEnd === changesStart ? [] : parseAs(isChanges, payload.toString('utf8', changesStart, changesEnd));
  const parts = partsAt(payload, changesEnd + 4, readUint32(payload, changesEnd));
  if (listed === undefined || parts === undefined) return undefined;
  const [commit, previous, timeMs] = [0, 6, 12].map((offset) => readUint48(payload, start + offset));
  const piece = listed.find((one) => one.kind === 'piece');
  const changes = withContents(
    listed.filter((one) => one.kind !== 'piece'),
    parts.filter(({ tableId }) => tableId === FILE_CONTENT),
  );
  const isOfNoTenant = tenant.length === 0 && commit === 0 && piece === undefined;
  // The name becomes a folder's.
  if (changes === undefined || !(isOfNoTenant || isValidName(tenant.toString()))) return undefined;
  const entries = parts.filter(({ tableId }) => tableId !== FILE_CONTENT);
  return {
    record: { tenant, commit, previous, timeMs, piece, changes, parts: entries },
    end: parts.at(-1)?.end ?? changesEnd + 4,
  };
}

/** Nothing, unless there is one content for each file that is put. */
function withContents(listed: readonly ListedChange[], contents: readonly CommitPart[]): Change[] | undefined {
  if (listed.filter(({ kind }) => kind === 'putFile').length !== contents.length) return undefined;
  let next = 0;
  return listed.map((change) => {
    if (change.kind !== 'putFile') return change;
    const { bytes, start, end } = contents[next++];
    return { ...change, content: bytes.subarray(start, end) };
  });
}

function partsAt(bytes: Buffer, first: number, count: number): CommitPart[] | undefined {
  const parts: CommitPart[] = [];
  for (let at = first; parts.length < count; ) {
    const start = at + PART_HEADER_BYTES;
    const end = start + readUint32(bytes, at + 4);
    const tableId = readUint32(bytes, at);
    if (tableId === FILE_CONTENT ? end > bytes.length : !isRunOfEntries(bytes, start, end)) return undefined;
    parts.push({ tableId, bytes, start, end });
    at = end;
  }
  return parts;
}
