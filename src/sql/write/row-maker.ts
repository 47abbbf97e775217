/** Makes the whole rows that a statement writes: from its values, the defaults, and what was stored. */

import { bytesOf, toByteString } from '../../base/bytes.js';
import { ShardwellError } from '../../base/errors.js';
import { type Json, JsonReader } from '../../base/json/json-reader.js';
import { keyTextOf } from '../../catalog/primary-key.js';
import type { Schema } from '../../catalog/schema.js';
import { KEY_OPERAND } from '../../catalog/table.js';
import { Fills } from '../../engine/commit/fills.js';
import { parseCell } from '../../types/cells.js';
import type { Cell, Field } from '../../types/field.js';
import { NEVER } from '../../types/row.js';
import { absentValue, TYPES } from '../../types/types.js';
import { type Destination, USE_DEFAULT } from '../bind/writes.js';
import { columnNamed, findColumn } from '../catalog.js';
import type { Run } from '../run/run.js';
import { anyOfJson } from '../values/convert.js';
import { cellWriterOf } from '../values/fields.js';
import { ANY, JSON_TYPE, JsonValue, type Row, type Value } from '../values/types.js';
import { asCell, positionOf, type StoredRow } from './stored-rows.js';

/** A row in the making: a cell that is `undefined` has yet to get its default. The key stands after the fields. */
type Draft = (Cell | undefined)[];

const NO_SEQUENCES: ReadonlyMap<string, number> = new Map();

export class RowMaker {
  readonly #fields: readonly Field[];
  readonly #keyFields: readonly Field[];
  readonly #memberWriters = new Map<number, (value: Value) => Cell>();

  constructor(
    private readonly run: Run,
    private readonly schema: Schema,
    private readonly destinations: readonly Destination[],
  ) {
    this.#fields = schema.layout.places.map(({ field }) => field);
    this.#keyFields = (schema.definition.primaryKey ?? []).map((id) => schema.fieldById(id));
  }

  /** Each row has a value for each destination. */
  async inserted(rows: readonly Row[]): Promise<StoredRow[]> {
    const { ttlMs } = this.schema.definition;
    const drafts = await this.run.map(rows, (values) =>
      this.#assigned(new Array(this.#fields.length + 1).fill(undefined), values),
    );
    const fills = await this.#fillsFor(drafts);
    return this.run.map(drafts, (draft) =>
      this.#finished(draft, fills, ttlMs === undefined ? NEVER : this.run.nowMs + ttlMs),
    );
  }

  async updated(changes: readonly { readonly before: StoredRow; readonly values: Row }[]): Promise<StoredRow[]> {
    const { documents } = this.schema.definition;
    const drafts = await this.run.map(changes, ({ before, values }) => {
      const draft = this.#assigned([...before.cells, before.key], values);
      for (const [position, { id, fill }] of this.#fields.entries()) {
        if (fill?.kind === 'auto_update') draft[position] = undefined;
        if (id === documents?.version) draft[position] = Number(before.cells[position]) + 1;
      }
      return draft;
    });
    // A key that stays as it is has raised its sequence already.
    const isComplete = ({ before }: { readonly before: StoredRow }, place: number): boolean =>
      !drafts[place].includes(undefined) && this.#keepsKey(drafts[place], before);
    const fills = changes.every(isComplete)
      ? new Fills(this.run.parts.host, NO_SEQUENCES)
      : await this.#fillsFor(drafts);
    const rows: StoredRow[] = [];
    await this.run.forEach(
      drafts,
      (draft, place) => void rows.push(this.#finished(draft, fills, changes[place].before.expiryMs)),
    );
    return rows;
  }

  #keepsKey(draft: Draft, { cells }: StoredRow): boolean {
    return this.#keyFields.every((field) => draft[this.#positionOf(field)] === cells[this.#positionOf(field)]);
  }

  #positionOf(field: Field): number {
    return field.id === KEY_OPERAND ? this.#fields.length : positionOf(this.schema, field);
  }

  #assigned(draft: Draft, values: Row): Draft {
    for (const [place, destination] of this.destinations.entries()) {
      const value = values[place];
      if (destination === 'document') this.#assignMembers(draft, value);
      else draft[this.#positionOf(destination)] = value === USE_DEFAULT ? undefined : asCell(value);
    }
    return draft;
  }

  /** A member that no column is declared for goes into the rest, if the table has one. */
  #assignMembers(draft: Draft, document: Value): void {
    if (!(document instanceof JsonValue && document.json instanceof Map)) {
      throw new ShardwellError('invalid_value', 'A document must be a JSON object');
    }
    const { schema } = this;
    const { documents } = schema.definition;
    const rest = new Map<string, Json>();
    for (const [text, json] of document.json) {
      const column =
        documents === undefined
          ? columnNamed(schema, { text, isQuoted: false })
          : findColumn(schema, { text, isQuoted: true });
      if (column === undefined) rest.set(text, json);
      else if (documents === undefined || (text !== '_ver' && text !== '_ts')) {
        draft[this.#positionOf(column.field)] = json === null ? null : this.#cellOf(column.field, json);
      }
    }
    if (documents === undefined || rest.size === 0) return;
    const field = schema.fieldById(documents.rest);
    const merged = new Map([...membersOf(draft[this.#positionOf(field)]), ...rest]);
    draft[this.#positionOf(field)] = this.#cellOf(field, merged);
  }

  #cellOf(field: Field, json: Json): Cell {
    const isJson = TYPES[field.type].family === 'json' && !field.isUntyped;
    const write = this.#memberWriters.get(field.id) ?? cellWriterOf(field, isJson ? JSON_TYPE : ANY);
    this.#memberWriters.set(field.id, write);
    return write(isJson ? new JsonValue(json) : anyOfJson(json));
  }

  /** The default of a key field, or of a key that is no field, may be the table's own way to make keys. */
  #fillAt(position: number): Field['fill'] {
    const { autoKey, primaryKey } = this.schema.definition;
    const field = this.#fields.at(position);
    if (field === undefined) return primaryKey === undefined ? autoKey : undefined;
    return field.fill ?? (primaryKey?.length === 1 && primaryKey[0] === field.id ? autoKey : undefined);
  }

  #isKeySequence(name: string): boolean {
    const { autoKey } = this.schema.definition;
    return autoKey?.kind === 'sequence' && autoKey.name === name;
  }

  /**
   * Reserves what the drafts need of each sequence. A key that is given raises its sequence, so that none collides
   * later.
   */
  async #fillsFor(drafts: readonly Draft[]): Promise<Fills> {
    const needs = new Map<string, { count: number; atLeast: number }>();
    for (let position = 0; position <= this.#fields.length; position++) {
      const fill = this.#fillAt(position);
      if (fill?.kind !== 'sequence') continue;
      const need = needs.get(fill.name) ?? { count: 0, atLeast: 0 };
      for (const { [position]: cell } of drafts) {
        if (cell === undefined) need.count++;
        else if (typeof cell === 'number' && this.#isKeySequence(fill.name)) {
          need.atLeast = Math.max(need.atLeast, cell);
        }
      }
      if (need.count + need.atLeast > 0) needs.set(fill.name, need);
    }
    const tableId = this.schema.definition.id;
    const starts = new Map<string, number>();
    for (const [name, { count, atLeast }] of needs)
      starts.set(name, await this.run.rpc('reserve', { tableId, name, count, atLeast }));
    return new Fills(this.run.parts.host, starts);
  }

  #finished(draft: Draft, fills: Fills, expiryMs: number): StoredRow {
    const cells = this.#fields.map((field, position) => {
      const [given, fill] = [draft[position], this.#fillAt(position)];
      const text = given === undefined && fill !== undefined ? fills.next(fill, field) : undefined;
      const cell = given !== undefined ? given : text === undefined ? absentOf(field) : parseCell(field, text);
      if (cell === null && (field.presence === 'not_null' || absentValue(field) !== null)) {
        throw new ShardwellError('invalid_value', `Column [${field.name}] cannot be NULL`);
      }
      return cell;
    });
    return { key: this.#keyOf(cells, draft[cells.length], fills), expiryMs, cells };
  }

  #keyOf(cells: readonly Cell[], given: Cell | undefined, fills: Fills): string {
    const [fields, fill, { maxKeyBytes }] = [this.#keyFields, this.#fillAt(cells.length), this.schema.definition];
    let key = typeof given === 'string' ? given : '';
    if (fields.length > 0) {
      key = toByteString(
        keyTextOf(
          fields,
          fields.map((field) => cells[this.#positionOf(field)]),
        ),
      );
    } else if (given === undefined && fill !== undefined) key = fills.next(fill);
    if (key.length > 0 && key.length <= maxKeyBytes) return key;
    throw new ShardwellError('invalid_key', `A row's key must be 1 to ${maxKeyBytes} bytes long, got ${key.length}`);
  }
}

function absentOf(field: Field): Cell {
  return field.presence === 'not_null' ? null : absentValue(field);
}

function membersOf(cell: Cell | undefined): Iterable<[string, Json]> {
  if (typeof cell !== 'string') return [];
  const json = new JsonReader().reset(bytesOf(cell), 0, cell.length).readValue();
  return json instanceof Map ? json : [];
}
