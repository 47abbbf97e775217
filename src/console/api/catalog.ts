/** What the server holds: tenants, objects and their fields. */
import type { Target } from './identity.js';
import type { Reply } from './reply.js';
import { ask, isAllowed, session } from './session.js';

export interface Field {
  readonly name: string;
  readonly type: string;
  /** As it was declared, without its name. */
  readonly declaration: string;
  readonly isNullable: boolean;
  /** A plain field holds an empty value in place of NULL, and may be left out of a record. */
  readonly isPlain: boolean;
  readonly fill: string | undefined;
  readonly scale: number | undefined;
  readonly labels: readonly string[] | undefined;
}

export interface Schema {
  readonly target: Target;
  readonly fields: readonly Field[];
  readonly indexes: readonly string[];
  readonly primaryKey: readonly string[];
  readonly autoKey: string | undefined;
  readonly holdsDocuments: boolean;
  readonly splits: number;
  readonly ttlSeconds: number | undefined;
  readonly recordCount: number;
}

export interface ObjectSummary {
  readonly name: string;
  readonly primaryKey: string | undefined;
  readonly recordCount: number;
}

export const DOCUMENT_MEMBERS: readonly string[] = ['_id', '_ver', '_ts'];

export async function listTenants(): Promise<string[]> {
  if (isAllowed('rwx')) return (await ask('db-dirs')).texts.sort();
  if (isAllowed('r')) return (await ask('sql', { sql: 'SHOW DATABASES' })).at('rows').items.map((row) => row.texts[0]);
  const rights = session.value.state === 'in' ? session.value.identity.rights : [];
  return [...new Set(rights.flatMap(({ dir }) => dir ?? []))].sort();
}

/** Unlike `list-objects`, this also serves a token for one object. */
export async function listObjects(dir: string): Promise<ObjectSummary[]> {
  const rows = (await ask('sql', { dir, sql: 'SHOW TABLES' })).at('rows').items;
  return rows
    .map(({ items: [name, , key, count] }) => ({
      name: name.text,
      primaryKey: key.json === null ? undefined : key.text,
      recordCount: count.number,
    }))
    .sort((left, right) => left.name.localeCompare(right.name));
}

export async function describe(target: Target): Promise<Schema> {
  const reply = await ask('describe-object', target);
  return {
    target,
    fields: reply.at('fields').items.map(readField),
    indexes: reply.at('indexes').texts,
    primaryKey: reply.optional('primary_key')?.texts ?? [],
    autoKey: reply.optional('auto_key')?.text,
    holdsDocuments: reply.optional('documents')?.flag ?? false,
    splits: reply.at('splits').number,
    ttlSeconds: reply.optional('ttl_seconds')?.number,
    recordCount: reply.at('record_count').number,
  };
}

/** A reply names the fields as they are at its moment, so it is read again if they have changed around it. */
export async function readWithSchema<Found>(
  target: Target,
  read: (schema: Schema) => Promise<Found>,
): Promise<[Schema, Found]> {
  for (let before = await describe(target); ; ) {
    const found = await read(before);
    const after = await describe(target);
    if (JSON.stringify(after.fields) === JSON.stringify(before.fields)) return [after, found];
    before = after;
  }
}

function readField(field: Reply): Field {
  const [name, isNullable] = [field.at('name').text, field.optional('nullable')?.flag];
  return {
    name,
    type: field.at('type').text,
    declaration: field.at('spec').text.slice(name.length + 1),
    isNullable: isNullable === true,
    isPlain: isNullable === undefined,
    fill: field.optional('default')?.text,
    scale: field.optional('scale')?.number,
    labels: field.optional('labels')?.texts,
  };
}

export function fieldNamed({ fields }: Schema, name: string): Field | undefined {
  return fields.find((field) => field.name === name);
}
