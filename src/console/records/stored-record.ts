import type { Schema } from '../api/catalog.js';
import type { Target } from '../api/identity.js';
import type { JsonObject } from '../api/json.js';
import { hasCode } from '../api/problem.js';
import { ask } from '../api/session.js';

export interface StoredRecord {
  readonly schema: Schema;
  readonly key: string;
  readonly value: JsonObject;
}

/** Nothing, if there is no such record. */
export async function readRecord(target: Target, key: string): Promise<JsonObject | undefined> {
  try {
    return (await ask('get', { ...target, key })).members;
  } catch (error) {
    if (hasCode(error, 'not_found')) return undefined;
    throw error;
  }
}
