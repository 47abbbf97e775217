/** What differs between two versions of a record. */
import { fieldNamed } from '../api/catalog.js';
import { isSameJson, type Json, type JsonObject, printJson } from '../api/json.js';
import { shownValue } from './field-text.js';
import type { StoredRecord } from './stored-record.js';

export interface Change {
  readonly name: string;
  readonly before: Json | undefined;
  readonly after: Json | undefined;
}

/** These change with every write. */
const BOOKKEEPING = ['_ver', '_ts'];

export function changedNames(before: JsonObject, after: JsonObject): string[] {
  const names = new Set([...before.keys(), ...after.keys()]);
  return [...names].filter((name) => !isSameJson(before.get(name), after.get(name)));
}

/** Without its quotes, the text "12" would look the same as the number 12. */
function toldFrom(value: Json | undefined, other: Json | undefined): Json | undefined {
  const looksAlike = other !== undefined && typeof other !== 'string' && value === printJson(other);
  return looksAlike ? printJson(value) : value;
}

type Version = Pick<StoredRecord, 'schema' | 'value'>;

/** With no version before, every member is new. */
export function changesBetween(before: Version | undefined, after: Version): Change[] {
  const shownIn = ({ schema, value }: Version, name: string): Json | undefined =>
    shownValue(fieldNamed(schema, name), value.get(name));
  return changedNames(before?.value ?? new Map(), after.value)
    .filter((name) => !(after.schema.holdsDocuments && BOOKKEEPING.includes(name)))
    .map((name) => {
      const [from, to] = [before && shownIn(before, name), shownIn(after, name)];
      return { name, before: toldFrom(from, to), after: toldFrom(to, from) };
    });
}
