/** What import and export need to know of a table. */

import { quotedName } from '../../base/names.js';
import { parseFieldSpec } from '../../catalog/field-spec.js';
import type { FieldDescription, ObjectDescription } from '../../client/catalog.js';
import { ReplyError } from '../../client/messages.js';
import { textsOf } from '../../client/result-rows.js';
import type { Field } from '../../types/field.js';
import { declaredName } from '../shell/actions.js';
import type { Session } from '../shell/session.js';

export interface Table {
  readonly name: string;
  readonly fields: readonly Field[];
  readonly primaryKey: readonly string[];
  /** What SQL calls the key of an object that keeps it apart from its fields. */
  readonly keyColumn: string | undefined;
  /** A row may come without a key. */
  readonly makesKeys: boolean;
  readonly maxKeyBytes: number;
  readonly holdsDocuments: boolean;
  readonly refersToItself: boolean;
}

/** The name may be in another case. */
export async function readTable(session: Session, given: string): Promise<Table> {
  const name = await declaredName(session, given);
  const description = await session.ask<ObjectDescription>({ mode: 'describe-object', object: name });
  // Only SQL tells whether the key is hidden, which columns have no type, and what they refer to.
  const described = textsOf(await session.sql(`DESCRIBE ${quotedName(name)};`));
  const columns = described.map((cells) => ({ name: cells[0], type: cells[1], constraints: cells[4] }));
  const isUntyped = (field: FieldDescription): boolean =>
    columns.some((column) => column.name === field.name && column.type === 'any');
  const { fields, primary_key, auto_key, documents } = description;
  return {
    name,
    fields: fields.map((field, id) => ({
      ...parseFieldSpec(field.spec ?? '', id),
      bound: 'bound' in field && typeof field.bound === 'number' ? field.bound : undefined,
      isUntyped: isUntyped(field),
    })),
    primaryKey: primary_key ?? [],
    keyColumn: primary_key === undefined && columns.length > fields.length ? columns[0].name : undefined,
    makesKeys: auto_key !== undefined,
    maxKeyBytes: description.max_key,
    holdsDocuments: documents === true,
    refersToItself: columns.some(({ constraints }) => constraints.includes(`REFERENCES ${quotedName(name)} `)),
  };
}

export async function findTable(session: Session, name: string): Promise<Table | undefined> {
  try {
    return await readTable(session, name);
  } catch (error) {
    if (error instanceof ReplyError && (error.code === 'object_not_found' || error.code === 'unknown_dir')) {
      return undefined;
    }
    throw error;
  }
}

export function isMoment({ type }: Field): boolean {
  return type === 'date' || type === 'datetime' || type === 'datetimems' || type === 'timestamp';
}
