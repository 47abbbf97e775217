/** What an object is, as plain data that is never changed in place: it is journalled, saved and sent to workers. */
import type { Field } from './types.js';

/**
 * Something a query or index reads from a record: a field by its id, the record's key, or the text forms of several
 * fields joined together (`a+b`).
 */
export type Operand = number | readonly number[];

export const KEY_OPERAND = -1;
export const MIN_SPLITS = 8;
export const MAX_SPLITS = 4096;

export interface IndexDefinition {
  readonly id: number;
  readonly operand: Operand;
}

export interface TableDefinition {
  /** Unique in the tenant for all time: an object that is dropped and made again is another table. */
  readonly id: number;
  readonly name: string;
  readonly splits: number;
  readonly maxKeyBytes: number;
  /** The fields of each schema version, oldest first. A row names the version that it was written in. */
  readonly versions: readonly (readonly Field[])[];
  readonly indexes: readonly IndexDefinition[];
  readonly nextIndexId: number;
}

export function operandId(operand: Operand): string {
  return String(operand);
}

export function sameOperand(left: Operand, right: Operand): boolean {
  return left === right || (typeof left !== 'number' && operandId(left) === operandId(right));
}
