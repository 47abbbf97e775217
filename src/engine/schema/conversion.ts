/** Works out the records of a table whose fields change in a way that its stored rows cannot follow. */

import { asBuffer, ByteWriter } from '../../base/bytes.js';
import { excerpt, ShardwellError } from '../../base/errors.js';
import { describeSpec } from '../../catalog/field-spec.js';
import { keyTextOf } from '../../catalog/primary-key.js';
import { Schema } from '../../catalog/schema.js';
import type { TableDefinition } from '../../catalog/table.js';
import type { Host } from '../../storage/host.js';
import { type Pace, ROWS_PER_CHECK } from '../../storage/pacer.js';
import { Entry } from '../../storage/shard/entry.js';
import { shardOf } from '../../storage/shard/key-hash.js';
import { cellAsText, exactCell, parseCell } from '../../types/cells.js';
import type { Cell, Field } from '../../types/field.js';
import { RowBuilder, RowView } from '../../types/row.js';
import { absentValue, normalCell, startsAsNull, TYPES } from '../../types/types.js';
import { Fills } from '../commit/fills.js';
import { type Key, keyOf, Operation, writeMutation } from '../commit/mutation.js';
import { ownerOf } from '../options.js';
import type { Job } from '../threads/job.js';

export interface Unconverted {
  /** Each has one schema version, and the id of the new table. */
  readonly source: TableDefinition;
  readonly target: TableDefinition;
  /** Records of the source, for each worker. */
  readonly mutations: readonly Uint8Array[];
  /** The value before those that the defaults of new fields may take from each sequence. */
  readonly sequences: ReadonlyMap<string, number>;
  /** By id: the text that a new field with a constant default gets. */
  readonly missings: ReadonlyMap<number, string | undefined>;
  /** Whether the keys are made anew, from the target's primary key. */
  readonly makesKeys: boolean;
}

export interface Converted {
  readonly mutations: Uint8Array[];
  /** The highest key that it has made of one integer; otherwise 0. */
  readonly highestKey: number;
}

/** By the id of a field that is converted. The cells are those of the source's fields. It may throw. */
export type Converters = ReadonlyMap<number, (cells: readonly Cell[]) => Cell>;

export async function convertRecords(
  piece: Unconverted,
  converters: Converters,
  pace: Pace,
  host: Host,
): Promise<Converted> {
  const [source, target] = [new Schema(piece.source), new Schema(piece.target)];
  const [entry, view, row] = [new Entry(), new RowView(source.layout), new RowBuilder(target.layout)];
  const fills = new Fills(host, new Map(piece.sequences));
  const makers = target.fields.map(
    (field) => converters.get(field.id) ?? makerOf(field, source, fills, piece.missings),
  );
  const writers = piece.mutations.map(() => new ByteWriter());
  let [count, highestKey] = [0, 0];
  for (const [worker, bytes] of piece.mutations.map(asBuffer).entries()) {
    for (let at = 0; at < bytes.length; at = entry.end) {
      if (++count % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
      if (entry.at(bytes, at).deleted) {
        writers[worker].range(bytes, at, entry.end);
        continue;
      }
      const stored = cellsOf(entry.loadInto(view, source), source);
      const cells = makers.map((make, place) => present(target.fields[place], make(stored)));
      const key = piece.makesKeys ? madeKeyOf(target, cells) : keyOf(bytes, entry.keyStart, entry.keyEnd);
      if (piece.makesKeys) highestKey = Math.max(highestKey, Number(key.bytes.toString()) || 0);
      row.clear();
      row.expiryMs = view.expiryMs;
      for (const place of target.layout.places) row.setCell(place, cells[place.position]);
      const owner = ownerOf(piece.target.id, shardOf(key.hash, piece.target.splits), writers.length);
      writeMutation(writers[owner], piece.makesKeys ? Operation.putNew : Operation.put, key, row);
    }
  }
  return {
    mutations: writers.map((writer) => writer.take()),
    highestKey: Math.min(highestKey, Number.MAX_SAFE_INTEGER),
  };
}

function cellsOf(row: RowView, { fields }: Schema): Cell[] {
  return fields.map((field) => {
    if (TYPES[field.type].storage !== 'bytes') return row.exact(field);
    return row.text(field) ? row.bytes.toString('latin1', row.textStart, row.textEnd) : null;
  });
}

/** For a field that keeps its values, or is new. */
function makerOf(
  field: Field,
  source: Schema,
  fills: Fills,
  missings: Unconverted['missings'],
): (cells: readonly Cell[]) => Cell {
  const [place, { fill }] = [source.layout.placeOf(field), field];
  if (place !== undefined) return (cells) => cells[place.position];
  if (fill !== undefined && isGenerated(field)) return () => parseCell(field, fills.next(fill, field));
  const missing = missings.get(field.id);
  const cell = missing !== undefined ? parseCell(field, missing) : startsAsNull(field) ? null : absentValue(field);
  return () => cell;
}

/** Whether its default is another value for each record, so that adding the field must write them all. */
export function isGenerated({ fill }: Field): boolean {
  return fill?.kind === 'sequence' || fill?.kind === 'uuid' || fill?.kind === 'random';
}

function present(field: Field, cell: Cell): Cell {
  if (cell !== null || (field.presence !== 'not_null' && absentValue(field) === null)) return cell;
  throw new ShardwellError('check_violation', `A stored row has NULL in [${field.name}]`);
}

function madeKeyOf(schema: Schema, cells: readonly Cell[]): Key {
  const { primaryKey = [], maxKeyBytes } = schema.definition;
  const places = primaryKey.flatMap((id) => schema.layout.placeOf(schema.fieldById(id)) ?? []);
  const text = keyTextOf(
    places.map(({ field }) => field),
    places.map(({ position }) => cells[position]),
  );
  const bytes = Buffer.from(text);
  if (bytes.length > 0 && bytes.length <= maxKeyBytes) return keyOf(bytes, 0, bytes.length);
  throw new ShardwellError('invalid_key', `A row's key must be 1 to ${maxKeyBytes} bytes long, got ${bytes.length}`);
}

/** Each of the fields `ids` gets the value that has the same text, which it must hold exactly. */
export const convertByText: Job<Unconverted & { readonly ids: readonly number[] }, Converted> = {
  name: 'convertByText',
  run(piece, pace, host) {
    const converterOf = (id: number): [number, (cells: readonly Cell[]) => Cell] => {
      const place = piece.source.fields.findIndex((field) => field.id === id);
      const [before, after] = [piece.source.fields[place], piece.target.fields.find((field) => field.id === id)];
      return [id, (cells) => byText(before, after ?? before, cells[place])];
    };
    return convertRecords(piece, new Map(piece.ids.map(converterOf)), pace, host);
  },
};

function byText(before: Field, after: Field, cell: Cell): Cell {
  // The empty text of a base type stands for no value.
  const isAbsent = cell === null || (cell === '' && before.presence === 'plain' && TYPES[after.type].family !== 'text');
  const text = cellAsText(before, cell);
  const converted = isAbsent
    ? after.presence === 'not_null'
      ? undefined
      : absentValue(after)
    : exactCell(after, text);
  const fits = typeof converted !== 'string' || converted.length <= after.length;
  if (converted !== undefined && fits && (isAbsent || losesNothing(before, after, cell, converted))) return converted;
  const value = isAbsent ? 'NULL' : `"${excerpt(text)}"`;
  throw new ShardwellError(
    'invalid_value',
    `Pre-flight failed on field [${before.name}]: ${value} does not fit ${describeSpec(after)}`,
  );
}

/** A date drops a time, and a float digits, without an error. A text may be spelled in any way. */
function losesNothing(before: Field, after: Field, cell: Cell, converted: Cell): boolean {
  if (TYPES[before.type].family === 'text') return true;
  return normalCell(before, exactCell(before, cellAsText(after, converted))) === normalCell(before, cell);
}
