/**
 * One commit in a journal frame:
 *   commit u48 | previous u48 | time u48 | tenant length u8 | tenant | changes length u32 | changes (JSON) |
 *   part count u32 | parts: table id u32 | length u32 | entries
 * `previous` is the tenant's commit before this one, by which a gap is noticed. Everything in a record is resolved
 * (clocks, random values, merged rows), so applying it gives the same data anywhere. The slots, previous offsets and
 * checksums in its entries are those of one server's files, and are worked out anew when it is applied.
 */

import { type ByteWriter, readUint32, readUint48 } from '../values/bytes.js';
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
} from '../values/json-shape.js';
import { isValidName } from '../values/names.js';
import type { TableDefinition } from '../values/table.js';
import { isTableDefinition } from '../values/table-shape.js';
import { isRunOfEntries } from './entry-run.js';
import { DamageError } from './file-format.js';
import type { TenantLimits } from './manifest.js';
import { isTenantLimits } from './manifest-shape.js';
import type { Moment } from './moment.js';

export type CatalogChange =
  /** `isCopy` says that a staged table, which this makes an object, holds just what its predecessor did. */
  | { readonly kind: 'define'; readonly definition: TableDefinition; readonly isCopy?: boolean | undefined }
  | { readonly kind: 'limits'; readonly limits: TenantLimits }
  /** The name goes to a new tenant, which has none of the old one's limits or past. Its tables have been dropped. */
  | { readonly kind: 'reset' }
  | { readonly kind: 'drop'; readonly tableId: number }
  | { readonly kind: 'sequence'; readonly tableId: number; readonly name: string; readonly value: number };

/**
 * The ids of the tables that one commit's changes end: those that it drops, and those whose names it gives to others.
 * The changes take effect together, so two tables may swap their names.
 */
export function tablesEndedBy(
  changes: readonly CatalogChange[],
  idOf: (name: string) => number | undefined,
): Set<number> {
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
  readonly changes: readonly CatalogChange[];
  readonly parts: readonly CommitPart[];
}

/** `writeEntries` is called where a part's entries belong, so that large ones need not be copied into `out`. */
export function writeCommitRecord(
  out: ByteWriter,
  record: CommitRecord,
  writeEntries: (part: CommitPart) => void,
): void {
  out.uint48(record.commit);
  out.uint48(record.previous);
  out.uint48(record.timeMs);
  out.byte(record.tenant.length);
  out.append(record.tenant);
  const listed = record.piece === undefined ? record.changes : [{ kind: 'piece', ...record.piece }, ...record.changes];
  const changes = listed.length === 0 ? undefined : Buffer.from(JSON.stringify(listed));
  out.uint32(changes?.length ?? 0);
  if (changes !== undefined) out.append(changes);
  out.uint32(record.parts.length);
  for (const part of record.parts) {
    out.uint32(part.tableId);
    out.uint32(part.end - part.start);
    writeEntries(part);
  }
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

const isChanges: Shape<readonly (CatalogChange | (Piece & { readonly kind: 'piece' }))[]> = listOf(
  either(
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
  // The name becomes a folder's.
  if (listed === undefined || parts === undefined || !isValidName(tenant.toString())) return undefined;
  const [commit, previous, timeMs] = [0, 6, 12].map((offset) => readUint48(payload, start + offset));
  const [piece, changes] = [listed.find((one) => one.kind === 'piece'), listed.filter((one) => one.kind !== 'piece')];
  return {
    record: { tenant, commit, previous, timeMs, piece, changes, parts },
    end: parts.at(-1)?.end ?? changesEnd + 4,
  };
}

function partsAt(bytes: Buffer, first: number, count: number): CommitPart[] | undefined {
  const parts: CommitPart[] = [];
  for (let at = first; parts.length < count; ) {
    const start = at + PART_HEADER_BYTES;
    const end = start + readUint32(bytes, at + 4);
    if (!isRunOfEntries(bytes, start, end)) return undefined;
    parts.push({ tableId: readUint32(bytes, at), bytes, start, end });
    at = end;
  }
  return parts;
}
