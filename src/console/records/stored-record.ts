import { readWithSchema, type Schema } from '../api/catalog.js';
import type { Target } from '../api/identity.js';
import type { JsonObject } from '../api/json.js';
import { hasCode } from '../api/problem.js';
import { ask } from '../api/session.js';

/** A value means what it does only with the schema of its moment. */
export interface StoredRecord {
  readonly schema: Schema;
  readonly key: string;
  readonly value: JsonObject;
}

/** Null, if there is no such record. */
export async function readRecord(target: Target, key: string): Promise<StoredRecord | null> {
  try {
    const [schema, reply] = await readWithSchema(target, () => ask('get', { ...target, key }));
    return { schema, key, value: reply.members };
  } catch (error) {
    if (hasCode(error, 'not_found')) return null;
    throw error;
  }
}
