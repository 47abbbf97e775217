/** Reads what a server holds, as definitions that create-object takes. It works on shard-db too. */
import { DOCUMENT_MEMBERS } from '../base/names.js';
import type { Connection } from './connection.js';

/** The digits that a 64-bit decimal always holds; shard-db does not report the declared precision. */
const NUMERIC_PRECISION = 18;
/** The size that is reported for a varchar counts its length prefix. */
const VARCHAR_PREFIX_BYTES = 2;

export interface FieldDescription {
  readonly name: string;
  readonly type: string;
  readonly size: number;
  readonly scale?: number;
  readonly default?: string;
  readonly nullable?: boolean;
  /** shard-db does not give it. */
  readonly spec?: string;
}

export interface ObjectDescription {
  readonly dir: string;
  readonly object: string;
  readonly splits: number;
  readonly max_key: number;
  readonly auto_key?: string;
  readonly ttl_seconds?: number;
  readonly documents?: boolean;
  readonly primary_key?: readonly string[];
  /** It has constraints or types that only SQL can declare, and that its definition here leaves out. */
  readonly sql?: boolean;
  readonly fields: readonly FieldDescription[];
  readonly indexes: readonly string[];
}

export type ObjectDefinition = Omit<ObjectDescription, 'fields' | 'sql'> & { readonly fields: readonly string[] };

export interface Catalog {
  readonly dirs: readonly string[];
  readonly objects: readonly ObjectDescription[];
}

export async function readCatalog(connection: Connection): Promise<Catalog> {
  const dirs = await connection.ask<string[]>({ mode: 'db-dirs' });
  const objects: ObjectDescription[] = [];
  for (const dir of dirs) {
    const names = await listObjects(connection, dir);
    objects.push(...(await Promise.all(names.map((object) => describeObject(connection, dir, object)))));
  }
  return { dirs, objects };
}

export async function listObjects(connection: Connection, dir: string): Promise<string[]> {
  return (await connection.ask<{ objects: string[] }>({ mode: 'list-objects', dir })).objects;
}

export function describeObject(connection: Connection, dir: string, object: string): Promise<ObjectDescription> {
  return connection.ask({ mode: 'describe-object', dir, object });
}

export function definitionOf(description: ObjectDescription): ObjectDefinition {
  const { dir, object, splits, max_key, auto_key, ttl_seconds, documents, indexes } = description;
  // A document table brings its own key and first fields.
  const primary_key = documents ? undefined : description.primary_key;
  const fields = description.fields.filter(({ name }) => !documents || !DOCUMENT_MEMBERS.includes(name)).map(specOf);
  return { dir, object, splits, max_key, auto_key, ttl_seconds, documents, primary_key, fields, indexes };
}

export function sequencesOf({ auto_key, fields }: ObjectDescription): Set<string> {
  const fills = [auto_key, ...fields.map((field) => field.default)];
  return new Set(fills.flatMap((fill) => /^seq\((.*)\)$/s.exec(fill ?? '')?.[1] ?? []));
}

/**
 * A record's value as it must be inserted to stay the same. A field that is left out, or is `""` without a real NULL,
 * would get its default; `null` keeps it empty.
 */
export function withoutDefaults(members: ReadonlyMap<string, Buffer>, defaulted: readonly FieldDescription[]): string {
  const values = new Map([...members].map(([name, value]) => [name, value.toString()]));
  for (const { name, nullable } of defaulted) {
    if (!values.has(name) || (values.get(name) === '""' && nullable === undefined)) values.set(name, 'null');
  }
  return `{${[...values].map(([name, value]) => `${JSON.stringify(name)}:${value}`).join(',')}}`;
}

/** A record of a bulk insert. Each part is JSON. */
export function bulkRecord(key: Buffer | undefined, jsonNulls: Buffer | undefined, value: string): string {
  return `{"key":${key},${jsonNulls === undefined ? '' : `"json_nulls":${jsonNulls},`}"value":${value}}`;
}

function specOf(field: FieldDescription): string {
  if (field.spec !== undefined) {
    return field.spec;
  }
  const parts = [field.name, field.type];
  if (field.type === 'varchar') {
    parts.push(String(field.size - VARCHAR_PREFIX_BYTES));
  }
  if (field.type === 'numeric') {
    parts.push(`${NUMERIC_PRECISION},${field.scale ?? 0}`);
  }
  if (field.default === 'auto_create' || field.default === 'auto_update') {
    parts.push(field.default);
  } else if (field.default !== undefined) {
    parts.push(`default=${field.default}`);
  }
  if (field.nullable !== undefined) {
    parts.push(field.nullable ? 'nullable' : 'not_null');
  }
  return parts.join(':');
}
