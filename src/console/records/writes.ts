/**
 * The requests that save an edit or delete a record. Each holds only what was changed, on the condition that the server
 * still has what the person saw. So it fails with `condition_not_met` rather than undo somebody else's write.
 */
import { DOCUMENT_MEMBERS, describe, type Field, fieldNamed, type Schema } from '../api/catalog.js';
import { type Json, type JsonObject, parseJson, type Sendable } from '../api/json.js';
import { Problem } from '../api/problem.js';
import { ask } from '../api/session.js';
import { changedNames } from './changes.js';
import { type Draft, isDate, storedValue, valueOfDraft } from './field-text.js';
import type { StoredRecord } from './stored-record.js';

/** By the name of their field. */
export type Drafts = ReadonlyMap<string, Draft>;

export function valuesOf({ fields }: Schema, drafts: Drafts, original: JsonObject): JsonObject {
  const values: JsonObject = new Map();
  for (const field of fields) {
    const draft = drafts.get(field.name);
    if (draft !== undefined) values.set(field.name, valueOfDraft(field, draft, original.get(field.name)));
  }
  return values;
}

/** NULL and the empty date equal nothing, not even themselves. */
function stillHolds(field: Field, given: Json | undefined): Sendable {
  const value = storedValue(field, given);
  const test = (op: string, operand?: Json): Sendable => ({ field: field.name, op, value: operand });
  // JSON's own null reads as NULL, and no criterion can name it; but its text alone sorts between these two.
  if (value === null && field.type === 'json')
    return { or: [test('nexists'), { and: [test('gt', false), test('lt', true)] }] };
  return value === null || (value === '' && isDate(field)) ? test('nexists') : test('eq', value);
}

async function write(mode: string, record: StoredRecord, conditions: Sendable[], value?: JsonObject): Promise<void> {
  await ask(mode, { ...record.schema.target, key: record.key, value, if: conditions });
}

/** A document that is deleted and made again counts its versions from 1, so the time is needed too. */
function isSameVersion({ value }: StoredRecord): Sendable[] {
  return ['_ver', '_ts'].map((field) => ({ field, op: 'eq', value: value.get(field) }));
}

/** Another field may have taken the name of one that was edited, and no condition can tell. */
export async function saveFields(record: StoredRecord, drafts: Drafts): Promise<void> {
  const { schema, value } = record;
  const edited = schema.fields.filter(({ name }) => drafts.has(name));
  const values = valuesOf(schema, drafts, value);
  const present = await describe(schema.target);
  if (!edited.every((field) => hasField(present, field))) {
    throw new Problem('The fields have changed', { code: 'condition_not_met' });
  }
  const conditions = edited.map((field) => stillHolds(field, value.get(field.name)));
  return write('update', record, conditions, values);
}

export function hasField(schema: Schema, { name, type, scale }: Field): boolean {
  const field = fieldNamed(schema, name);
  return field?.type === type && field.scale === scale;
}

export function saveDocument(record: StoredRecord, edited: JsonObject): Promise<void> {
  if (needsReplacing(record.value, edited)) return write('insert', record, isSameVersion(record), edited);
  const names = changedNames(ownMembers(record.value), edited);
  return write('update', record, isSameVersion(record), new Map([...edited].filter(([name]) => names.includes(name))));
}

export function deleteRecord(record: StoredRecord): Promise<void> {
  const { schema, value } = record;
  const conditions = schema.holdsDocuments
    ? isSameVersion(record)
    : schema.fields.map((field) => stillHolds(field, value.get(field.name)));
  return write('delete', record, conditions);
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
