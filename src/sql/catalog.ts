/** The tables of one database that the caller may read, as SQL sees them. */

import { excerpt, type Failure, fromFailure, ShardwellError } from '../base/errors.js';
import { DEFAULT_DATABASE } from '../base/names.js';
import { Schema } from '../catalog/schema.js';
import type { Reference } from '../catalog/table.js';
import { KEY_OPERAND, type TableDefinition } from '../catalog/table.js';
import type { Field } from '../types/field.js';
import { hintOf, type Name, oneNamed } from './text/names.js';

export interface CatalogData {
  /** Changes with any definition. */
  readonly version: string;
  readonly tables: readonly TableDefinition[];
}

export interface CatalogView {
  readonly database: string;
  readonly exists: boolean;
  /** The only tables that the caller may name, unless it may read the whole database. */
  readonly visible: readonly string[] | undefined;
  /** The ids of the tables that are too large for a query to fetch whole as a matter of course. */
  readonly large: readonly number[];
  /** For the past, if some table of that day may be missing from it. */
  readonly lacks?: Failure | undefined;
}

export interface TableColumn {
  readonly name: string;
  /** For the key of an object that has no primary key, a text field with the id KEY_OPERAND. */
  readonly field: Field;
  readonly isRest: boolean;
}

const schemas = new WeakMap<TableDefinition, Schema>();

export function schemaOf(definition: TableDefinition): Schema {
  const schema = schemas.get(definition) ?? new Schema(definition);
  schemas.set(definition, schema);
  return schema;
}

export class Catalog {
  readonly database: string;
  readonly #nameable: readonly TableDefinition[];

  constructor(
    private readonly data: CatalogData,
    private readonly view: CatalogView,
  ) {
    const { visible } = view;
    this.database = view.database;
    this.#nameable = visible === undefined ? data.tables : data.tables.filter(({ name }) => visible.includes(name));
  }

  get exists(): boolean {
    return this.view.exists;
  }

  isLarge(tableId: number): boolean {
    return this.view.large.includes(tableId);
  }

  /** Those that the caller may read. */
  get tables(): Schema[] {
    if (this.#nameable.length === 0) this.checkWhole();
    this.checkExists();
    this.#checkComplete();
    return this.#nameable.map(schemaOf);
  }

  find(name: Name): Schema | undefined {
    const definition = oneNamed(this.#nameable, name, (table) => table.name);
    // Whether a table exists beyond the caller's scope is not told.
    if (definition === undefined) this.checkWhole();
    this.checkExists();
    if (definition === undefined) this.#checkComplete();
    return definition && schemaOf(definition);
  }

  table(name: Name): Schema {
    const schema = this.find(name);
    if (schema !== undefined) return schema;
    const hint = hintOf(
      name,
      'tables',
      this.#nameable.map((table) => table.name),
    );
    throw new ShardwellError(
      'object_not_found',
      `Table [${excerpt(name.text)}] does not exist in [${this.database}]`,
      hint,
      name.offset === undefined ? undefined : { offset: name.offset },
    );
  }

  /** Whether an error may speak of this table. */
  mayName(table: string): boolean {
    return this.view.visible?.includes(table) ?? true;
  }

  /** Constraints reach tables that the caller may not name. */
  parentOf({ parent, name }: Reference): Schema {
    const definition = this.data.tables.find((table) => table.name === parent);
    if (definition === undefined) {
      throw new ShardwellError('foreign_key_violation', `The table that [${name}] refers to is gone`);
    }
    return schemaOf(definition);
  }

  referrersOf(parent: string): { child: Schema; reference: Reference }[] {
    return this.data.tables.flatMap((definition) =>
      (definition.references ?? [])
        .filter((reference) => reference.parent === parent)
        .map((reference) => ({ child: schemaOf(definition), reference })),
    );
  }

  #checkComplete(): void {
    if (this.view.lacks !== undefined) throw fromFailure(this.view.lacks);
  }

  checkWhole(): void {
    if (this.view.visible === undefined) return;
    const hint = `The token is valid, but lacks the right: this needs r on all of [${excerpt(this.database)}].`;
    throw new ShardwellError('auth_failed', 'auth failed', hint);
  }

  /** The default database is there as soon as it is used. */
  checkExists(): void {
    if (this.exists || this.database === DEFAULT_DATABASE) return;
    this.checkWhole();
    throw unknownDatabase(this.database);
  }
}

export function unknownDatabase(
  name: string,
  hint = 'SHOW DATABASES lists them; CREATE DATABASE makes one.',
): ShardwellError {
  return new ShardwellError('unknown_dir', `Database [${excerpt(name)}] does not exist`, hint);
}

/** In the order of `*`. */
export function columnsOf(schema: Schema): TableColumn[] {
  const { primaryKey, hidesKey, documents } = schema.definition;
  const fields = schema.layout.places.map(({ field }) => ({
    name: field.name,
    field,
    isRest: field.id === documents?.rest,
  }));
  const key = {
    name: fields.some(({ name }) => name === 'key') ? '_key' : 'key',
    field: schema.fieldOf(KEY_OPERAND),
    isRest: false,
  };
  return [
    ...(primaryKey !== undefined || hidesKey ? [] : [key]),
    ...fields.filter(({ isRest }) => !isRest),
    ...fields.filter(({ isRest }) => isRest),
  ];
}

export function unknownColumn(name: Name, known: readonly string[], table?: string): ShardwellError {
  const message = `Column [${excerpt(name.text)}] does not exist${table === undefined ? '' : ` in [${table}]`}`;
  const hint = hintOf(
    name,
    'columns',
    known.filter((other) => !other.startsWith(':')),
  );
  const quoting = name.isQuoted ? ` For a text, use single quotes: '${excerpt(name.text)}'.` : '';
  return new ShardwellError('unknown_field', message, hint + quoting);
}

export function findColumn(schema: Schema, name: Name): TableColumn | undefined {
  return oneNamed(
    columnsOf(schema).filter(({ isRest }) => !isRest),
    name,
    (column) => column.name,
  );
}

export function columnNamed(schema: Schema, name: Name): TableColumn {
  const column = findColumn(schema, name);
  if (column === undefined) {
    throw unknownColumn(
      name,
      columnsOf(schema).map((known) => known.name),
      schema.definition.name,
    );
  }
  return column;
}

/** The ids of the fields that tell a table's rows apart; for an object, just its key. */
export function keyFieldsOf({ primaryKey, hidesKey }: TableDefinition): readonly number[] {
  return primaryKey ?? (hidesKey ? [] : [KEY_OPERAND]);
}
