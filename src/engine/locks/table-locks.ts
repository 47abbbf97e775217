/**
 * The locks of one table: on its rows, and on the values of each unique index. Both go by a 32-bit hash, so a load of
 * millions of rows takes little memory for them. Two keys that share a hash share a lock, which costs at most a wait.
 */

import { asBuffer } from '../../base/bytes.js';
import type { Operand } from '../../catalog/table.js';
import { Entry } from '../../storage/shard/entry.js';
import type { BulkWrite } from '../commit/bulk-commit.js';
import { OPERATION_MASK, Operation } from '../commit/mutation.js';
import type { Session } from '../session.js';
import type { BulkChange } from '../threads/messages.js';
import { LockMode, LockTable } from './lock-table.js';

const entry = new Entry();

/**
 * The modes of a lock on a table as a whole. Writers share it. A change to the table's definition first keeps out other
 * such changes, works beside the writers for as long as it can, and then takes the table for itself.
 */
export const TableMode = { write: LockMode.keyShare, alter: LockMode.noKeyUpdate, own: LockMode.update } as const;

/** It goes by the name, so that it covers making and dropping too. SQL takes a name in any case. */
export function lockIdOf(name: string): string {
  return name.toLowerCase();
}

export class TableLocks {
  readonly rows: LockTable;
  readonly #values = new Map<string, LockTable>();

  constructor(private readonly nameOf: () => string) {
    this.rows = new LockTable(() => `a row of [${nameOf()}]`);
  }

  valuesOf(unique: Operand): LockTable {
    const name = JSON.stringify(unique);
    const table = this.#values.get(name) ?? new LockTable(() => `a unique value of [${this.nameOf()}]`);
    this.#values.set(name, table);
    return table;
  }

  /** Whether a write outside any transaction may meet a lock. Whoever has locked a value has locked a row too. */
  mayBlock(session: Session, write: BulkWrite): boolean {
    if (this.rows.isEmpty || write.dryRun) return false;
    if (write.uniques.length > 0 || write.changes[0].kind === 'where') return true;
    const { hashes, mode } = rowsNamedBy(write);
    return hashes.some((hash) => this.rows.isBlocked(session, hash, mode));
  }
}

/** Only a write that may take a value away from a foreign key conflicts with `keyShare`. */
export function modeOfWrite(operation: number, touchesUniques: boolean): LockMode {
  return touchesUniques || (operation & OPERATION_MASK) === Operation.delete ? LockMode.update : LockMode.noKeyUpdate;
}

/** A change by filter names none: its rows are known once the workers have found them. */
export function rowsNamedBy({ changes, uniques }: BulkWrite): { hashes: number[]; mode: LockMode } {
  const hashes: number[] = [];
  let mode: LockMode = LockMode.noKeyUpdate;
  for (const bytes of changes.flatMap(mutationsOf).map(asBuffer)) {
    for (let at = 0; at < bytes.length; at = entry.end) {
      entry.at(bytes, at);
      if (mode < LockMode.update) mode = modeOfWrite(entry.slot, uniques.length > 0);
      hashes.push(entry.hash);
    }
  }
  return { hashes: changes[0].kind === 'where' ? [] : hashes, mode };
}

function mutationsOf(change: BulkChange): readonly Uint8Array[] {
  return change.kind === 'records' ? change.mutations : [change.mutation];
}
