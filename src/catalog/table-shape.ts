/** Whether JSON from a file is a table's definition. */

import {
  countUpTo,
  either,
  isCount,
  isFlag,
  isNumber,
  isText,
  listOf,
  objectOf,
  oneOf,
  optional,
  pairOf,
  type Shape,
} from '../base/json/json-shape.js';
import { isValidName } from '../base/names.js';
import { SECOND_DIGITS } from '../types/arithmetic/calendar.js';
import { MAX_DIGITS } from '../types/arithmetic/decimals.js';
import type { Field, Fill, TypeName } from '../types/field.js';
import { isTypeName } from '../types/types.js';
import {
  type Check,
  type DocumentFields,
  fieldsOf,
  type IndexDefinition,
  KEY_OPERAND,
  MAX_KEY_BYTES,
  MAX_SPLITS,
  MIN_SPLITS,
  type Path,
  type Reference,
  type TableDefinition,
  type Widening,
} from './table.js';

const isType = (value: unknown): value is TypeName => isText(value) && isTypeName(value);
const isTexts = listOf(isText);
const isIds = listOf(isNumber);
const isAction = oneOf('restrict', 'cascade', 'set null');

const isFill: Shape<Fill> = either(
  objectOf({ kind: oneOf('literal'), text: isText }),
  objectOf({ kind: oneOf('sequence'), name: isText }),
  objectOf({ kind: oneOf('random'), bytes: isCount }),
  objectOf({ kind: oneOf('auto_create'), afterMs: optional(isNumber), isUtc: optional(isFlag) }),
  objectOf({ kind: oneOf('uuid') }),
  objectOf({ kind: oneOf('auto_update') }),
);

const isField: Shape<Field> = objectOf<Field>({
  id: isNumber,
  name: isText,
  type: isType,
  length: isCount,
  scale: countUpTo(MAX_DIGITS),
  precision: optional(countUpTo(SECOND_DIGITS)),
  presence: oneOf('plain', 'nullable', 'not_null'),
  fill: optional(isFill),
  labels: optional(isTexts),
  element: optional((value) => isField(value)),
  dimensions: optional(isCount),
  bound: optional(isCount),
  isStrict: optional(isFlag),
  isUntyped: optional(isFlag),
  startsNull: optional(isFlag),
  missing: optional(isText),
});

const isPath = objectOf<Path>({
  field: isNumber,
  path: isTexts,
  as: optional(oneOf('text', 'number')),
  spelling: optional(isText),
});

const isIndex = objectOf<IndexDefinition>({
  id: isCount,
  operand: either(isNumber, isIds, isPath),
  unique: optional(isFlag),
  names: optional(isTexts),
  uniqueNames: optional(isTexts),
});

const isReference = objectOf<Reference>({
  name: isText,
  fields: isIds,
  parent: isText,
  parentFields: isIds,
  onDelete: isAction,
  onUpdate: isAction,
});

const hasMembersOfTable = objectOf<TableDefinition>({
  id: isCount,
  objectId: optional(isCount),
  lineage: optional(isCount),
  name: isText,
  folder: optional(isText),
  splits: countUpTo(MAX_SPLITS),
  maxKeyBytes: countUpTo(MAX_KEY_BYTES),
  fields: listOf(isField),
  versions: listOf(isIds),
  widenings: optional(listOf(objectOf<Widening>({ id: isNumber, type: isType, length: isCount, version: isCount }))),
  nextFieldId: optional(isCount),
  indexes: listOf(isIndex),
  nextIndexId: isCount,
  autoKey: optional(isFill),
  primaryKey: optional(isIds),
  hidesKey: optional(isFlag),
  checks: optional(listOf(objectOf<Check>({ name: isText, sql: isText, columns: listOf(pairOf(isText, isNumber)) }))),
  references: optional(listOf(isReference)),
  documents: optional(objectOf<DocumentFields>({ version: isNumber, rest: isNumber })),
  ttlMs: optional(isNumber),
  staged: optional(isFlag),
});

export function isTableDefinition(value: unknown): value is TableDefinition {
  if (!hasMembersOfTable(value)) return false;
  const { name, splits, fields, versions, indexes } = value;
  const ids = new Set(fields.map(({ id }) => id));
  return (
    isValidName(name) &&
    isValidName(value.folder ?? name) &&
    splits >= MIN_SPLITS &&
    Number.isInteger(Math.log2(splits)) &&
    versions.length > 0 &&
    versions.every((version) => new Set(version).size === version.length && version.every((id) => ids.has(id))) &&
    indexes.every(({ operand }) => fieldsOf(operand).every((id) => id === KEY_OPERAND || ids.has(id)))
  );
}
