/** The forms of CREATE TABLE that make a document table. */

import { didYouMean, excerpt } from '../../base/errors.js';
import { JsonReader } from '../../base/json/json-reader.js';
import { checkFieldName } from '../../base/names.js';
import { documentTable } from '../../catalog/documents.js';
import { describeSpec, parseFieldSpec } from '../../catalog/field-spec.js';
import type { TableDefinition } from '../../catalog/table.js';
import type { Field } from '../../types/field.js';
import { type DeclaredType, fieldOfType } from '../bind/types.js';
import type { Result } from '../result.js';
import type { Run } from '../run/run.js';
import type { Command } from '../text/commands.js';
import { invalidSchema } from '../text/errors.js';
import { is, tokensOf } from '../text/lexer.js';
import { create, emptyTable } from './create-table.js';

interface Template {
  readonly fields: readonly string[];
  /** Its rows also get `expires`, which says when. */
  readonly ttlMs?: number;
}

/** The next pattern takes stack for each character of a string. */
const MAX_LIST_CHARACTERS = 1_000_000;
const STRING_OR_TYPE = /"(?:[^"\\]|\\.)*"|[\p{L}_][\p{L}\p{N}_$]*(?:\([\d,\s]+\))?(?: \[ \])?/gu;
const TYPE = /^(\w+)(?:\((.*)\))?( ?\[ ?\])?$/s;
/** `int` holds any whole number that a document can. */
const TYPE_ALIASES = new Map(Object.entries({ int: 'bigint', array: 'json' }));

const MINUTE_MS = 60_000;
const TEMPLATES = new Map<string, Template>([
  ['USERS', { fields: ['email:text', 'password_hash:text', 'created_at:timestamp:auto_create', 'roles:json'] }],
  ['SESSIONS', { fields: ['session_id:text', 'token:text'], ttlMs: 24 * 60 * MINUTE_MS }],
  ['OTP', { fields: ['phone:text', 'code:text', 'max_attempts:int:default=3'], ttlMs: 5 * MINUTE_MS }],
]);

export function documentsNamed(name: string, declared: readonly Field[] = []): TableDefinition {
  const shape = documentTable(declared);
  return { ...emptyTable(name, shape.fields), ...shape };
}

export function createDocuments(
  run: Run,
  { table, fields, template }: Command & { kind: 'createDocuments' },
): Promise<Result> {
  return create(run, table, true, () => {
    if (template === undefined) return documentsNamed(table.text, fields === undefined ? [] : declaredFields(fields));
    const known = TEMPLATES.get(template.text.toUpperCase());
    if (known === undefined) {
      const hint =
        didYouMean(template.text.toUpperCase(), TEMPLATES.keys()) ??
        `The templates are: ${[...TEMPLATES.keys()].join(', ')}.`;
      throw invalidSchema(`There is no template [${excerpt(template.text)}]`, hint);
    }
    return fromTemplate(table.text, known);
  });
}

function declaredFields(literal: string): Field[] {
  if (literal.length > MAX_LIST_CHARACTERS)
    throw invalidSchema(`A list of fields may have ${MAX_LIST_CHARACTERS} characters`);
  const bytes = Buffer.from(literal.replace(STRING_OR_TYPE, (part) => (part[0] === '"' ? part : JSON.stringify(part))));
  const members = new JsonReader().reset(bytes, 0, bytes.length).readValue();
  return [...(members instanceof Map ? members : [])].map(([name, type]) => {
    checkFieldName(name);
    const declared = typeof type === 'string' ? typeOf(type) : undefined;
    if (declared === undefined) {
      throw invalidSchema(`Field [${name}] needs a type`, 'For example: {name: string, price: float, stock: int}');
    }
    return fieldOfType(declared, name, 0);
  });
}

function typeOf(text: string): DeclaredType | undefined {
  const [, name, list, brackets] = TYPE.exec(text) ?? [];
  if (name === undefined) return undefined;
  const lower = name.toLowerCase();
  const modifiers = [...tokensOf(list ?? '')].filter((token) => !is(token, ',')).map((token) => token.text);
  return { name: TYPE_ALIASES.get(lower) ?? lower, modifiers, isArray: brackets !== undefined };
}

function fromTemplate(name: string, { fields, ttlMs }: Template): TableDefinition {
  const own = fields.map(parseFieldSpec);
  const expires: Field = { ...parseFieldSpec('expires:timestamp', 0), fill: { kind: 'auto_create', afterMs: ttlMs } };
  return { ...documentsNamed(name, ttlMs === undefined ? own : [...own, expires]), ttlMs };
}

/** The template that makes just such a table, if any does. */
export function templateOf(definition: TableDefinition): string | undefined {
  const shapeOf = ({ fields, ttlMs }: TableDefinition): string => JSON.stringify([fields.map(describeSpec), ttlMs]);
  return [...TEMPLATES].find(
    ([, template]) => shapeOf(fromTemplate(definition.name, template)) === shapeOf(definition),
  )?.[0];
}
