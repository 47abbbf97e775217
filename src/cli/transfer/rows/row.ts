/** A row of a file, whatever its format. */
import { excerpt, ShardwellError } from '../../../base/errors.js';
import { safeLine } from '../../../base/text/safe-text.js';

export type CellKind =
  | 'null'
  // Of delimited text: a bare cell may spell any type, and a quoted one is text unless its column says otherwise.
  | 'bare'
  | 'quoted'
  // Of JSON. The text of a nested value is its JSON.
  | 'string'
  | 'number'
  | 'boolean'
  | 'nested';

export interface Row {
  /** Where it starts, from 1. */
  readonly line: number;
  /** One array for as long as the rows have the same names. */
  names: readonly string[];
  readonly texts: string[];
  readonly kinds: CellKind[];
  /** Why it cannot be read. */
  problem: string | undefined;
}

/** A file that can be read any number of times. */
export interface Rows {
  readonly name: string;
  /** These are absent for JSON. No name comes twice. */
  readonly header?: readonly string[];
  /** The names that were made up for columns without one. */
  readonly unnamed?: readonly string[];
  readonly delimiter?: string;
  batches(): AsyncGenerator<Row[]>;
}

/** Tells the user how the file was understood. */
export type Note = (text: string) => void;

export const NO_NAMES: readonly string[] = [];

export function badRow(line: number, problem: string): Row {
  return { line, names: NO_NAMES, texts: [], kinds: [], problem };
}

/** A text of the file, as a message shows it. */
export function shown(text: string): string {
  return `"${safeLine(excerpt(text))}"`;
}

export function faultAt(file: string, line: number, problem: string, hint: string): ShardwellError {
  return new ShardwellError('invalid_value', `${file}, line ${line}: ${problem}`, hint);
}
