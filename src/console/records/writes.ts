/**
 * The requests that save an edit. Each holds only what was changed, on the condition that the server still has what
 * the edit started from. So it fails with `condition_not_met` rather than undo somebody else's write.
 */
import { DOCUMENT_MEMBERS, type Field } from '../api/catalog.js';
import { type Json, type JsonObject, parseJson, type Sendable } from '../api/json.js';
import { Problem } from '../api/problem.js';
import { ask } from '../api/session.js';
import { changedNames } from './changes.js';
import { type Draft, isDate, storedValue, valueOfDraft } from './field-text.js';
import type { StoredRecord } from './stored-record.js';

export type Drafts = ReadonlyMap<Field, Draft>;

export function valuesOf(drafts: Drafts, original: JsonObject): JsonObject {
  return new Map(
    [...drafts].map(([field, draft]) => [field.name, valueOfDraft(field, draft, original.get(field.name))]),
  );
}

/** NULL and the empty date equal nothing, not even themselves. */
function stillHolds(field: Field, given: Json | undefined): Sendable {
  const value = storedValue(field, given);
  const isNothing = value === null || (value === '' && isDate(field));
  return isNothing ? { field: field.name, op: 'nexists' } : { field: field.name, op: 'eq', value };
}

async function write(
  mode: string,
  record: StoredRecord,
  value: JsonObject,
  conditions: Sendable[],
): Promise<JsonObject> {
  const reply = await ask(mode, {
    ...record.schema.target,
    key: record.key,
    value,
    if: conditions,
    return_record: true,
  });
  return reply.at('record').members;
}

/** Each of these resolves to the record as it is then stored. */
export function saveFields(record: StoredRecord, drafts: Drafts): Promise<JsonObject> {
  const conditions = [...drafts.keys()].map((field) => stillHolds(field, record.value.get(field.name)));
  return write('update', record, valuesOf(drafts, record.value), conditions);
}

export function saveDocument(record: StoredRecord, edited: JsonObject): Promise<JsonObject> {
  // A document that is deleted and made again counts its versions from 1, so the time is needed too.
  const conditions = ['_ver', '_ts'].map((field) => ({ field, op: 'eq', value: record.value.get(field) }));
  if (needsReplacing(record.value, edited)) return write('insert', record, edited, conditions);
  const names = changedNames(ownMembers(record.value), edited);
  return write('update', record, new Map([...edited].filter(([name]) => names.includes(name))), conditions);
}

/** An update can neither remove a member nor store one that reads as `$incr`. */
export function needsReplacing(stored: JsonObject, edited: JsonObject): boolean {
  return changedNames(ownMembers(stored), edited).some((name) => {
    const member = edited.get(name);
    return member === undefined || (member instanceof Map && member.has('$incr'));
  });
}

export function ownMembers(document: JsonObject): JsonObject {
  return new Map([...document].filter(([name]) => !DOCUMENT_MEMBERS.includes(name)));
}

export function parseDocument(text: string): JsonObject {
  const document = parseJson(text);
  if (!(document instanceof Map)) throw new Problem('A document is a JSON object, in { }');
  const reserved = DOCUMENT_MEMBERS.find((name) => document.has(name));
  if (reserved !== undefined) throw new Problem(`${reserved} cannot be set here: leave it out`);
  return document;
}

/** The same edits, made to a newer version of the document. */
export function reapply(before: JsonObject, edited: JsonObject, newer: JsonObject): JsonObject {
  const merged = new Map(newer);
  for (const name of changedNames(before, edited)) {
    const member = edited.get(name);
    if (member === undefined) merged.delete(name);
    else merged.set(name, member);
  }
  return merged;
}
