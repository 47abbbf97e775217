/** Changes to a table's fields that leave its stored rows as they are. */

import { ShardwellError } from '../base/errors.js';
import { SECOND_DIGITS } from '../types/arithmetic/calendar.js';
import type { Field, TypeName } from '../types/field.js';
import { isText, normalizerOf, startsAsNull, TYPES } from '../types/types.js';
import { fieldsOf, firstVersion, isJoined, isPath, type TableDefinition } from './table.js';

const MAX_VERSIONS = 1024;
const WIDER_INTEGERS: Partial<Record<TypeName, readonly TypeName[]>> = {
  byte: ['short', 'int', 'long'],
  tinyint: ['short', 'int', 'long'],
  short: ['int', 'long'],
  int: ['long'],
};

type Versioned = Pick<TableDefinition, 'fields' | 'versions' | 'widenings' | 'nextFieldId'>;

export function currentFieldsOf({ fields, versions }: Versioned): Field[] {
  const byId = new Map(fields.map((field) => [field.id, field]));
  return versions[versions.length - 1].flatMap((id) => byId.get(id) ?? []);
}

export function nextFieldId({ fields, nextFieldId: least = 0 }: Versioned): number {
  return Math.max(least, ...fields.map(({ id }) => id + 1));
}

/** For a table whose rows will all be written anew. */
export function withoutPast<Definition extends Versioned>(definition: Definition): Definition {
  const fields = currentFieldsOf(definition).map((field) => ({ ...field, missing: undefined }));
  return { ...definition, ...firstVersion(fields), widenings: undefined, nextFieldId: nextFieldId(definition) };
}

/** Whether every value of one field is a value of the other, and is stored as the same cell. Presence does not count. */
export function isWidening(before: Field, after: Field): boolean {
  const isBoundWider = (after.bound ?? Number.POSITIVE_INFINITY) >= (before.bound ?? Number.POSITIVE_INFINITY);
  if (isText(before) && isText(after)) return after.length >= before.length && isBoundWider;
  if (before.type !== after.type) return WIDER_INTEGERS[before.type]?.includes(after.type) ?? false;
  // Indexes hold normal forms.
  if ((normalizerOf(before) === undefined) !== (normalizerOf(after) === undefined)) return false;
  if (before.type === 'numeric' || before.type === 'decimal') return after.scale === before.scale && isBoundWider;
  if (after.scale !== before.scale || (after.precision ?? SECOND_DIGITS) < (before.precision ?? SECOND_DIGITS)) {
    return false;
  }
  if (before.element !== undefined) {
    // The row holds the text form of each element, and that differs between types.
    if (before.element.type !== after.element?.type || before.dimensions !== after.dimensions) return false;
    return isWidening(before.element, after.element);
  }
  const keepsLabels = before.labels?.every((label, place) => after.labels?.[place] === label) ?? true;
  return keepsLabels && after.length >= before.length && before.isUntyped === after.isUntyped;
}

/** Empty texts of a base type never clash in a unique index, and any others do. */
export function mayComeToClash({ indexes }: TableDefinition, before: Field, after: Field): boolean {
  const isUnique = indexes.some(({ unique, operand }) => unique && fieldsOf(operand).includes(before.id));
  return isUnique && isText(before) && isPlain(before) && !isPlain(after);
}

/**
 * The definition with just these fields. One that it has already is known by its id; unless the rows are converted, it
 * may only be renamed or widened, or get another default or presence. The indexes of those left out go with them.
 */
export function withFields(definition: TableDefinition, given: readonly Field[]): TableDefinition {
  const known = new Map(definition.fields.map((field) => [field.id, field]));
  const fields = given.map((field) => keepingPast(known.get(field.id), field));
  const [ids, version] = [fields.map(({ id }) => id), definition.versions.length];
  const widened = fields.flatMap(({ id, type, length }) => {
    const before = known.get(id);
    const isAlike = before === undefined || (before.type === type && before.length === length);
    return isAlike ? [] : [{ id, type: before.type, length: before.length, version }];
  });
  const isNewVersion = widened.length > 0 || ids.join() !== definition.versions[version - 1].join();
  if (isNewVersion && version === MAX_VERSIONS) {
    throw new ShardwellError(
      'limit_exceeded',
      `An object's fields can be changed ${MAX_VERSIONS - 1} times between rebuilds`,
      'Run vacuum with "compact":true.',
    );
  }
  // A joined index holds text forms, and those differ between types and between labels.
  const isRespelled = (id: number): boolean => {
    const [before, after] = [known.get(id), fields.find((field) => field.id === id)];
    return (
      before !== undefined &&
      (before.type !== after?.type ||
        isPlain(before) !== isPlain(after) ||
        String(before.labels) !== String(after.labels))
    );
  };
  for (const { operand } of definition.indexes) {
    const field = isPath(operand) ? fields.find(({ id }) => id === operand.field) : undefined;
    if (field === undefined || TYPES[field.type].family === 'json') continue;
    throw new ShardwellError('object_in_use', `Field [${field.name}] must stay JSON: an index on a path depends on it`);
  }
  let { nextIndexId } = definition;
  const indexes = definition.indexes
    .filter(({ operand }) => fieldsOf(operand).every((id) => id < 0 || ids.includes(id)))
    .map((index) =>
      isJoined(index.operand) && index.operand.some(isRespelled) ? { ...index, id: nextIndexId++ } : index,
    );
  return {
    ...definition,
    fields: [...new Map([...known, ...fields.map((field) => [field.id, field] as const)]).values()],
    versions: isNewVersion ? [...definition.versions, ids] : definition.versions,
    widenings: widened.length === 0 ? definition.widenings : [...(definition.widenings ?? []), ...widened],
    indexes,
    nextIndexId,
  };
}

function isPlain({ presence }: Field): boolean {
  return presence === 'plain';
}

/** What the rows from before a field read as never changes, unless they are all to be converted. */
function keepingPast(before: Field | undefined, after: Field): Field {
  if (before === undefined) return after;
  const startsNull = before.presence === after.presence ? before.startsNull : startsAsNull(before);
  return { ...after, startsNull, missing: isWidening(before, after) ? before.missing : undefined };
}
