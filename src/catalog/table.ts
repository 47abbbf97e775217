/** What an object is, as plain data that is never changed in place: it is journalled, saved and sent to workers. */
import type { Field, Fill } from '../types/field.js';

/** A place inside a JSON field. With `as`, only values of that kind count, and all others are NULL. */
export interface Path {
  readonly field: number;
  readonly path: readonly string[];
  readonly as?: 'text' | 'number' | undefined;
  /** The name to show it under, if that is not its steps joined by dots. */
  readonly spelling?: string | undefined;
}

/**
 * Something a query or index reads from a record: a field by its id, the record's key, the text forms of several
 * fields joined together (`a+b`), or a path (`specs.color`).
 */
export type Operand = number | readonly number[] | Path;

export const KEY_OPERAND = -1;
/** When the record expires. No request can name it. */
export const EXPIRY_OPERAND = -2;
export const MIN_SPLITS = 8;
export const MAX_SPLITS = 4096;
export const MAX_FIELDS = 256;
export const MAX_INDEXES = 256;
export const MAX_KEY_BYTES = 1024;

export interface IndexDefinition {
  readonly id: number;
  readonly operand: Operand;
  readonly unique?: boolean | undefined;
  /** What SQL has called it. */
  readonly names?: readonly string[] | undefined;
  /** Those of them that declared it unique. */
  readonly uniqueNames?: readonly string[] | undefined;
}

/** A B+ tree that each shard keeps: for a declared index, or for the primary key. */
export interface StoredIndex {
  readonly id: number;
  /** It is in the order of the first, then of the second, and so on. Only a primary key has several. */
  readonly parts: readonly Operand[];
}

/** Declared indexes count from 1. */
export const PRIMARY_INDEX_ID = 0;

export interface Check {
  readonly name: string;
  /** An expression in SQL. */
  readonly sql: string;
  /** The fields that it reads, by the names that they had then. */
  readonly columns: readonly (readonly [name: string, id: number])[];
}

export type ReferenceAction = 'restrict' | 'cascade' | 'set null';

/** A foreign key. */
export interface Reference {
  readonly name: string;
  readonly fields: readonly number[];
  /** An object of the same tenant, or this one. */
  readonly parent: string;
  /** Its primary key, the fields of one of its unique indexes, or the key itself. */
  readonly parentFields: readonly number[];
  readonly onDelete: ReferenceAction;
  readonly onUpdate: ReferenceAction;
}

/** The ids of the fields that every document table has. */
export interface DocumentFields {
  /** `_ver`, which is 1 in a new document and rises with each update. */
  readonly version: number;
  /** A `json` field with an object of all the members that are not declared. Requests cannot name it. */
  readonly rest: number;
}

/** The type and length that a field has in the rows of the schema versions before one. */
export interface Widening extends Pick<Field, 'id' | 'type' | 'length'> {
  readonly version: number;
}

export interface TableDefinition {
  /** Names its files, and is never used again. An object that is truncated or copied becomes another table. */
  readonly id: number;
  /** The id of the object's first table, unless this is that one. */
  readonly objectId?: number | undefined;
  /** Another at each restore of the object, since the ids of a backup's fields say nothing of those that it replaces. */
  readonly lineage?: number | undefined;
  readonly name: string;
  /** The name that its files stand under, if it has been renamed since it was made. */
  readonly folder?: string | undefined;
  readonly splits: number;
  readonly maxKeyBytes: number;
  /** The fields of all versions, removed ones too. */
  readonly fields: readonly Field[];
  /** The ids of the fields of each schema version, oldest first. A row names the version that it was written in. */
  readonly versions: readonly (readonly number[])[];
  /** Oldest first. */
  readonly widenings?: readonly Widening[] | undefined;
  /** Above the id of every field that a copy of the table has left out. */
  readonly nextFieldId?: number | undefined;
  readonly indexes: readonly IndexDefinition[];
  readonly nextIndexId: number;
  /** Makes the key of a record that comes without one. */
  readonly autoKey?: Fill | undefined;
  /** The fields whose values make the key: see `primary-key.ts`. */
  readonly primaryKey?: readonly number[] | undefined;
  /** SQL has made the table without a primary key, and shows no key. */
  readonly hidesKey?: boolean | undefined;
  readonly checks?: readonly Check[] | undefined;
  readonly references?: readonly Reference[] | undefined;
  readonly documents?: DocumentFields | undefined;
  /** How long a record lives, unless its insert says otherwise. */
  readonly ttlMs?: number | undefined;
  /** The table is being filled to take another's place, and no request can name it yet. */
  readonly staged?: boolean | undefined;
}

/** The part of a definition that says that these are its fields, and that it never had others. */
export function firstVersion(fields: readonly Field[]): Pick<TableDefinition, 'fields' | 'versions'> {
  return { fields, versions: [fields.map(({ id }) => id)] };
}

/** It stays the same through every change to the object, and no other object ever has it. */
export function objectIdOf({ id, objectId }: TableDefinition): number {
  return objectId ?? id;
}

export function withName(definition: TableDefinition, name: string): TableDefinition {
  const folder = definition.folder ?? definition.name;
  return { ...definition, name, folder: folder === name ? undefined : folder };
}

/** The primary key's index is in no definition, so no statement can drop it, and no table that has a key lacks it. */
export function storedIndexesOf({ indexes, primaryKey, fields }: TableDefinition): StoredIndex[] {
  const declared = indexes.map(({ id, operand }): StoredIndex => ({ id, parts: [operand] }));
  if (primaryKey === undefined) return declared;
  const isUntyped = (id: number): boolean => fields.some((field) => field.id === id && field.isUntyped);
  // An untyped value is stored as JSON text, and compared as what a path reads of that.
  const parts = primaryKey.map((id) => (isUntyped(id) ? { field: id, path: [] } : id));
  return declared.concat({ id: PRIMARY_INDEX_ID, parts });
}

export function isJoined(operand: Operand): operand is readonly number[] {
  return Array.isArray(operand);
}

export function isPath(operand: Operand): operand is Path {
  return typeof operand !== 'number' && !isJoined(operand);
}

/** The ids of the fields that an operand reads. */
export function fieldsOf(operand: Operand): readonly number[] {
  if (isJoined(operand)) return operand;
  return [isPath(operand) ? operand.field : operand];
}

export function operandId(operand: Operand): string {
  return isPath(operand) ? JSON.stringify([operand.field, operand.path, operand.as]) : String(operand);
}

export function sameOperand(left: Operand, right: Operand): boolean {
  return left === right || (typeof left !== 'number' && operandId(left) === operandId(right));
}
