/** What a field is, and the errors for a value that does not fit one. */
import type { ByteString } from '../base/bytes.js';
import { excerpt, ShardwellError } from '../base/errors.js';
import type { Exact } from '../base/numbers.js';

export const MAX_VALUE_BYTES = 4 * 2 ** 20;

export type TypeName =
  | 'varchar'
  | 'int'
  | 'short'
  | 'byte'
  | 'long'
  | 'double'
  | 'bool'
  | 'numeric'
  | 'decimal'
  | 'date'
  | 'datetime'
  | 'text'
  | 'tinyint'
  | 'float'
  | 'timestamp'
  | 'datetimems'
  | 'time'
  | 'timeus'
  | 'interval'
  | 'uuid'
  | 'ipv4'
  | 'ipv6'
  | 'ip'
  | 'enum'
  | 'blob'
  | 'json'
  | 'array'
  | 'point'
  | 'vector'
  /** What a path into JSON yields. No field is declared with it. */
  | 'variant';

export type Storage = 'uint8' | 'int16' | 'int32' | 'int64' | 'float64' | 'bytes';

/** A stored value outside of a row: NULL, a number (a decimal times 10^scale), or stored bytes. */
export type Cell = null | Exact | ByteString;

/** What fills a field that an insert leaves out. */
export type Fill =
  | { readonly kind: 'literal'; readonly text: string }
  | { readonly kind: 'sequence'; readonly name: string }
  | { readonly kind: 'uuid' }
  | { readonly kind: 'random'; readonly bytes: number }
  /** The time of the insert, or so long after it. SQL's `now()` is in UTC, and shard-db's modifier in local time. */
  | { readonly kind: 'auto_create'; readonly afterMs?: number | undefined; readonly isUtc?: boolean | undefined }
  | { readonly kind: 'auto_update' };

export interface Field {
  /** Stable through renames and never reused within a table, so stored rows and plans refer to it. */
  readonly id: number;
  readonly name: string;
  readonly type: TypeName;
  /** The most bytes that are stored, or the declared precision of a `numeric`. */
  readonly length: number;
  /** The decimals that a stored number is shifted by. */
  readonly scale: number;
  /** The digits of a second that a `timestamp` or a `timeus` holds, unless they are its type's usual ones. */
  readonly precision?: number | undefined;
  /** A `plain` field has no NULL of its own: it holds its type's empty value instead. */
  readonly presence: 'plain' | 'nullable' | 'not_null';
  readonly fill?: Fill | undefined;
  /** Of an enum. */
  readonly labels?: readonly string[] | undefined;
  /** What an array, a point or a vector holds; the last two hold exactly `dimensions`. */
  readonly element?: Field | undefined;
  readonly dimensions?: number | undefined;
  /** From SQL's VARCHAR(n) and DECIMAL(p,s): the most characters of a text, or digits of a decimal. */
  readonly bound?: number | undefined;
  /** It follows SQL's rules: a write is refused rather than rounded or cut, and values are equal as `=` has them. */
  readonly isStrict?: boolean | undefined;
  /** A `json` field that SQL has declared without a type. It holds single values: numbers, texts or booleans. */
  readonly isUntyped?: boolean | undefined;
  /** Set once its presence has changed: what `startsAsNull` said before that. */
  readonly startsNull?: boolean | undefined;
  /** The text of the value that the rows from before the field read as: its default when it was added. */
  readonly missing?: string | undefined;
}

/** What a field's type says of it. */
export type Shape = Omit<Field, 'id' | 'name' | 'presence' | 'fill'>;

export function invalidValue(
  field: Field,
  expected: string,
  bytes: Buffer,
  start: number,
  end: number,
): ShardwellError {
  const given = excerpt(bytes.toString('utf8', start, Math.min(end, start + 256)));
  return new ShardwellError('invalid_value', `Field [${field.name}] needs ${expected}, got "${given}"`);
}

export function outOfRange(field: Field, expected: string, bytes: Buffer, start: number, end: number): ShardwellError {
  return new ShardwellError('value_out_of_range', invalidValue(field, expected, bytes, start, end).message);
}

const MAX_SPELLED_BYTES = 128;

/** For the types whose values are short ASCII: a longer input becomes a text that none of them accepts. */
export function shortText(bytes: Buffer, start: number, end: number): string {
  return end - start > MAX_SPELLED_BYTES ? '?' : bytes.toString('latin1', start, end);
}

export function checkLength(field: Field, bytes: number): void {
  if (bytes <= field.length) return;
  throw new ShardwellError('value_too_long', `Field [${field.name}] holds ${field.length} bytes, got ${bytes}`);
}
