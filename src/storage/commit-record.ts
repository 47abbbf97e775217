/**
 * One commit in a journal frame:
 *   commit u48 | previous u48 | time u48 | tenant length u8 | tenant | changes length u32 | changes (JSON) |
 *   part count u32 | parts: table id u32 | length u32 | entries
 * `previous` is the tenant's commit before this one, by which a gap is noticed. Everything in a record is resolved
 * (clocks, random values, merged rows), so applying it gives the same data anywhere. The slots, previous offsets and
 * checksums in its entries are those of one server's files, and are worked out anew when it is applied.
 */

import { type ByteWriter, readUint32, readUint48 } from '../values/bytes.js';
import type { TableDefinition } from '../values/table.js';
import { DamageError } from './file-format.js';
import type { TenantLimits } from './manifest.js';
import type { Moment } from './moment.js';

export type CatalogChange =
  /** Unless it is staged, the table takes the place of any other that has its name. */
  | { readonly kind: 'define'; readonly definition: TableDefinition }
  | { readonly kind: 'limits'; readonly limits: TenantLimits }
  | { readonly kind: 'drop'; readonly tableId: number }
  | { readonly kind: 'sequence'; readonly tableId: number; readonly name: string; readonly value: number };

/** Entries for one table, as a range of a buffer. */
export interface CommitPart {
  readonly tableId: number;
  readonly bytes: Buffer;
  readonly start: number;
  readonly end: number;
}

export interface CommitRecord extends Moment {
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
  const changes = record.changes.length === 0 ? undefined : Buffer.from(JSON.stringify(record.changes));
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

/** The payload has passed its frame's checksum. */
export function* readCommitRecords(payload: Buffer): Generator<CommitRecord> {
  for (let at = 0; at < payload.length; ) {
    const commit = readUint48(payload, at);
    const previous = readUint48(payload, at + 6);
    const timeMs = readUint48(payload, at + 12);
    const tenant = payload.subarray(at + 19, at + 19 + payload[at + 18]);
    const changesStart = at + 19 + tenant.length + 4;
    at = changesStart + readUint32(payload, changesStart - 4);
    const changes: CatalogChange[] = at === changesStart ? [] : JSON.parse(payload.toString('utf8', changesStart, at));
    const partCount = readUint32(payload, at);
    const parts: CommitPart[] = [];
    for (at += 4; parts.length < partCount; ) {
      const part = {
        tableId: readUint32(payload, at),
        bytes: payload,
        start: at + 8,
        end: at + 8 + readUint32(payload, at + 4),
      };
      parts.push(part);
      at = part.end;
    }
    yield { tenant, commit, previous, timeMs, changes, parts };
  }
}
