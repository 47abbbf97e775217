/** What a row of the table of types must say. */
import { type ByteString, ByteWriter, bytesOf } from '../base/bytes.js';
import { ShardwellError } from '../base/errors.js';
import type { Exact } from '../base/numbers.js';
import type { Cell, Field, Shape, Storage } from './field.js';
import { asExact } from './narrow.js';
import type { SqlType, Value } from './value.js';

/** For a type that is stored as bytes other than its text. Stored values sort as their bytes do. */
export interface Codec {
  readonly encode: (out: ByteWriter, field: Field, bytes: Buffer, start: number, end: number) => void;
  /** Writes the text form. */
  readonly decode: (out: ByteWriter, field: Field, bytes: Buffer, start: number, end: number) => void;
}

/** The numbers that follow a type's name in a spec. */
export interface Sizing {
  /** What an error tells the user. */
  readonly usage: string;
  /** How the field differs from its type's usual shape. Nothing, if the sizes are wrong. */
  readonly shapeOf: (sizes: readonly number[]) => Partial<Shape> | undefined;
  readonly sizesOf: (shape: Shape) => readonly number[];
}

/** Gives the one cell that stands for all that are equal to this one. */
export type Normalizer = (cell: ByteString) => ByteString;

export type CellReader = (cell: Exact | ByteString) => Value;
/** It is given a value that has been converted to the field's type and bounds, and never NULL. */
export type CellWriter = (value: Value) => Exact | ByteString;

/** A type as SQL sees it. */
export interface SqlForm {
  /** As the parser gives them. The first is the one that is shown. A name declares the first type that has it. */
  readonly names: readonly string[];
  /** The spec of a column with these sizes, where it is not the type's name followed by them. */
  readonly specOf: ((sizes: readonly number[]) => string) | undefined;
  /** The sizes that are shown, where they are not those of the spec. */
  readonly sizesOf: ((field: Field) => readonly number[]) | undefined;
  /** With the field's bounds. */
  readonly typeOf: (field: Field) => SqlType;
  /** Nothing, where the cell is the value. */
  readonly readerOf: (field: Field) => CellReader | undefined;
  readonly writerOf: (field: Field) => CellWriter;
}

/** A row of the table of types. */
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
    | 'timeus'
    | 'interval'
    | 'uuid'
    | 'ip'
    | 'enum'
    | 'blob'
    | 'json'
    | 'variant';
  /** The size that the protocol reports, not counting the bytes of a value of variable length. */
  readonly size: number;
  /** The most that a type stored as bytes takes, unless its spec says otherwise. */
  readonly maxBytes: number;
  /** A type of the base protocol: its fields are plain unless they say otherwise. */
  readonly isBase: boolean;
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
  /**
   * For a field in which equal values may be stored differently. Rows hold values as they were written; columns,
   * indexes and keys hold their normal forms, so that filters, sorts, groups and UNIQUE all agree with `=`.
   */
  readonly normalizerOf: (field: Field) => Normalizer | undefined;
  /** Nothing, if it takes no size. */
  readonly sizing: Sizing | undefined;
  readonly sql: SqlForm;
}

export type TypeDefinition = Pick<FieldType, 'storage' | 'family' | 'size'> &
  Partial<Omit<FieldType, 'sql'>> & { readonly sql: Partial<SqlForm> };

/** Unless a type says more, SQL passes its cells around as they are. */
const OPAQUE: SqlForm = {
  names: [],
  specOf: undefined,
  sizesOf: undefined,
  typeOf: (field) => ({ kind: 'stored', field }),
  readerOf: () => undefined,
  writerOf: () => (value) => (typeof value === 'string' ? value : asExact(value)),
};

const scratch = new ByteWriter();

function notANumber(): never {
  throw new ShardwellError('internal_error', 'this type is stored as bytes');
}

/** Every type is made here, so that all have one shape and the row loops stay optimised. */
export function defineType({
  storage,
  family,
  size,
  // An address is stored with one byte more than its size.
  maxBytes = storage === 'bytes' ? size + 1 : 0,
  isBase = false,
  omitsEmpty = false,
  empty = null,
  quoted = true,
  parse = notANumber,
  print = notANumber,
  codec,
  normalizerOf = () => undefined,
  sizing,
  sql,
}: TypeDefinition): FieldType {
  const forms = { storage, family, size, maxBytes, isBase, omitsEmpty, empty, quoted, parse, print, codec };
  return { ...forms, normalizerOf, sizing, sql: { ...OPAQUE, ...sql } };
}

/** Does not hold a text to its field's length. For the JSON types, and for a path, the text is JSON. */
export function parseWith({ storage, codec, parse }: FieldType, field: Field, text: string): Exact | ByteString {
  const bytes = Buffer.from(text);
  if (storage !== 'bytes') return parse(field, bytes, 0, bytes.length);
  if (codec === undefined) return bytes.toString('latin1');
  codec.encode(scratch.clear(), field, bytes, 0, bytes.length);
  return scratch.bytes.toString('latin1', 0, scratch.length);
}

/** Writes the text of a cell. */
export function printWith({ codec, print }: FieldType, out: ByteWriter, field: Field, cell: Exact | ByteString): void {
  if (typeof cell !== 'string') print(out, field, cell);
  else if (codec === undefined) out.latin1(cell);
  else codec.decode(out, field, bytesOf(cell), 0, cell.length);
}
