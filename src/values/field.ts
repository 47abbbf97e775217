/** What a field is, and what a type must say about its values. */
import type { ByteString, ByteWriter } from './bytes.js';
import { excerpt, ShardwellError } from './errors.js';
import type { Exact } from './numbers.js';

export type TypeName =
  | 'varchar'
  | 'int'
  | 'short'
  | 'byte'
  | 'long'
  | 'double'
  | 'bool'
  | 'numeric'
  | 'date'
  | 'datetime'
  | 'text'
  | 'tinyint'
  | 'float'
  | 'timestamp'
  | 'datetimems'
  | 'time'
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
  /** The most bytes that are stored, or the declared precision of a decimal. */
  readonly length: number;
  readonly scale: number;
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
  /** A `json` field that SQL has declared without a type. It holds single values: numbers, texts or booleans. */
  readonly isUntyped?: boolean | undefined;
  /** Set once its presence has changed: what `startsAsNull` said before that. */
  readonly startsNull?: boolean | undefined;
  /** The text of the value that the rows from before the field read as: its default when it was added. */
  readonly missing?: string | undefined;
}

/** For a type that is stored as bytes other than its text. Stored values sort as their bytes do. */
export interface Codec {
  readonly encode: (out: ByteWriter, field: Field, bytes: Buffer, start: number, end: number) => void;
  /** Writes the text form. */
  readonly decode: (out: ByteWriter, bytes: Buffer, start: number, end: number) => void;
}

export interface FieldType {
  readonly storage: Storage;
  /** Types of one family can be compared with each other. */
  readonly family:
    | 'number'
    | 'text'
    | 'bool'
    | 'date'
    | 'datetime'
    | 'timestamp'
    | 'datetimems'
    | 'time'
    | 'interval'
    | 'uuid'
    | 'ip'
    | 'enum'
    | 'blob'
    | 'json'
    | 'variant';
  /** The size that the protocol reports, not counting the bytes of a value of variable length. */
  readonly size: number;
  /** Whether records leave out a plain field that holds the empty value. */
  readonly omitsEmpty: boolean;
  /** The empty value. A date, for one, has none but NULL. */
  readonly empty: Cell;
  /** Whether its text form is a string in JSON. */
  readonly quoted: boolean;
  /** For the types that are stored as numbers. The range is not empty. */
  readonly parse: (field: Field, bytes: Buffer, start: number, end: number) => Exact;
  readonly print: (out: ByteWriter, field: Field, value: Exact) => void;
  readonly codec: Codec | undefined;
}

function notANumber(): never {
  throw new ShardwellError('internal_error', 'this type is stored as bytes');
}

/** Every type is made here, so that all have one shape and the row loops stay optimised. */
export function defineType({
  storage,
  family,
  size,
  omitsEmpty = false,
  empty = null,
  quoted = true,
  parse = notANumber,
  print = notANumber,
  codec,
}: Pick<FieldType, 'storage' | 'family' | 'size'> & Partial<FieldType>): FieldType {
  return { storage, family, size, omitsEmpty, empty, quoted, parse, print, codec };
}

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
