/** A table definition made ready for use on one thread: layouts of all its versions, and lookups by name. */

import { assert, didYouMean, excerpt, ShardwellError } from '../base/errors.js';
import { parseCell } from '../types/cells.js';
import type { Field } from '../types/field.js';
import { Layout, malformedRow, RowBuilder } from '../types/row.js';
import { mayShowNull, TYPES } from '../types/types.js';
import { REST_COLUMN } from './documents.js';
import {
  EXPIRY_OPERAND,
  isJoined,
  KEY_OPERAND,
  type Operand,
  type Path,
  type StoredIndex,
  storedIndexesOf,
  type TableDefinition,
} from './table.js';

const MAX_JOINED_FIELDS = 16;
const MAX_PATH_CHARACTERS = 1024;
const PATH_TYPES = { text: 'text', number: 'double', any: 'variant' } as const;

const EXPIRY_FIELD = inOneShape({
  id: EXPIRY_OPERAND,
  name: 'expiry',
  type: 'timestamp',
  length: 0,
  scale: 0,
  presence: 'not_null',
});

export class Schema {
  readonly definition: TableDefinition;
  /** The layout that new rows are written in. */
  readonly layout: Layout;
  /** All that a row holds, in its order. */
  readonly fields: readonly Field[];
  /** Those that a request can name: all but the rest of a document. */
  readonly namedFields: readonly Field[];
  /** The members of a document that are not declared, under the name of their column. */
  readonly rest: Field | undefined;
  /** A whole record as columns: the named fields, and then any rest. */
  readonly columns: readonly Field[];
  /** The `auto_create` fields, which a replacing insert leaves as they are unless it gives them. */
  readonly creationTimes: readonly Field[];
  readonly indexes: readonly StoredIndex[];
  readonly #layouts: Layout[];
  readonly #byName = new Map<string, Field>();
  readonly #byId = new Map<number, Field>();

  /** The rows of a result, unlike stored ones, have no key, and their columns cannot be joined. */
  constructor(
    definition: TableDefinition,
    private readonly isStored = true,
  ) {
    this.definition = definitionInOneShape(definition);
    for (const field of definition.fields) this.#byId.set(field.id, inOneShape(field));
    const versions = definition.versions.map((ids) => ids.map((id) => this.fieldById(id)));
    this.#layouts = versions.map((fields, version) => this.#makeLayout(version, fields, versions));
    this.layout = this.#layouts[this.#layouts.length - 1];
    this.fields = versions[this.layout.version];
    const restId = definition.documents?.rest;
    this.rest = restId === undefined ? undefined : inOneShape({ ...this.fieldById(restId), name: REST_COLUMN });
    this.namedFields = restId === undefined ? this.fields : this.fields.filter(({ id }) => id !== restId);
    this.columns = this.rest === undefined ? this.fields : [...this.namedFields, this.rest];
    this.creationTimes = this.fields.filter(({ fill }) => fill?.kind === 'auto_create' && fill.afterMs === undefined);
    this.indexes = storedIndexesOf(definition);
    for (const field of this.namedFields) this.#byName.set(field.name, field);
  }

  #makeLayout(version: number, fields: readonly Field[], versions: readonly (readonly Field[])[]): Layout {
    const widenings = this.definition.widenings?.filter((widening) => widening.version > version) ?? [];
    const stored = fields.map((field) => {
      const narrow = widenings.find(({ id }) => id === field.id);
      return narrow === undefined ? field : inOneShape({ ...field, type: narrow.type, length: narrow.length });
    });
    const hasMissing = this.definition.fields.some(({ missing }) => missing !== undefined);
    const later = new Set(hasMissing ? versions.slice(version + 1).flat() : []);
    const added = [...later].filter((field) => field.missing !== undefined && !fields.includes(field));
    if (added.length === 0 && stored.every((field, place) => field === fields[place]))
      return new Layout(version, fields);
    // The field may have become strict since it was added.
    const cells = added.map((field) => parseCell({ ...field, isStrict: false }, field.missing ?? ''));
    return new Layout(version, stored, { row: new RowBuilder(new Layout(version, [...fields, ...added])), cells });
  }

  /** Whether no row, even of the past, has NULL in the field. */
  isNeverNull(field: Field): boolean {
    const isInKey = this.definition.primaryKey?.includes(field.id) ?? false;
    return isInKey || (field.presence === 'not_null' && !mayShowNull(field));
  }

  layoutOf(version: number): Layout {
    if (version >= this.#layouts.length) throw malformedRow();
    return this.#layouts[version];
  }

  /** Removed fields are found too, for the plans that were made before their removal. */
  fieldById(id: number): Field {
    const field = this.#byId.get(id);
    assert(field !== undefined, 'a plan names a known field');
    return field;
  }

  findField(name: string): Field | undefined {
    return this.#byName.get(name);
  }

  field(name: string): Field {
    const field = this.#byName.get(name);
    if (field === undefined) throw unknownField(name, this.#byName.keys());
    return field;
  }

  /** Resolves `a`, `a+b` or `a.b`; and `key`, unless a field has that name. */
  operand(name: string): Operand {
    const field = this.#byName.get(name);
    if (field !== undefined) return field.id;
    if (this.isStored && name === 'key') return KEY_OPERAND;
    const path = this.findPath(name);
    // Only fields can be joined: `a+b` must not pass for a member that no document has.
    if (path !== undefined && !(path.field === this.rest?.id && name.includes('+'))) return path;
    if (!this.isStored || !name.includes('+')) throw unknownField(name, this.#byName.keys());
    const parts = name.split('+');
    if (parts.length > MAX_JOINED_FIELDS) {
      throw new ShardwellError('limit_exceeded', `At most ${MAX_JOINED_FIELDS} fields can be joined with +`);
    }
    return parts.map((part) => this.field(part).id);
  }

  /**
   * `specs.color`, `tags.0` or `tags[0]`, where the name starts with that of a JSON field, or of no field of a
   * document.
   */
  findPath(name: string): Path | undefined {
    const steps =
      name.length > MAX_PATH_CHARACTERS || !this.isStored ? [] : name.replace(/\[(\d+)\]/g, '.$1').split('.');
    let isInField = this.#byName.has(name);
    // A field's own name may have dots in it.
    for (let taken = steps.length - 1; taken > 0; taken--) {
      const field = this.#byName.get(steps.slice(0, taken).join('.'));
      if (field === undefined) continue;
      isInField = true;
      if (TYPES[field.type].family !== 'json') continue;
      const path = steps
        .slice(taken)
        .map((step) => (field.type === 'point' ? step.replace(/^x$/, '0').replace(/^y$/, '1') : step));
      const fits = field.type === 'json' ? !path.includes('') : /^\d+$/.test(path.join('.'));
      return fits ? { field: field.id, path } : undefined;
    }
    if (this.rest === undefined || isInField || steps.length === 0 || steps.includes('')) return undefined;
    return { field: this.rest.id, path: steps, spelling: name === steps.join('.') ? undefined : name };
  }

  /** The field that an operand behaves as: the key and joined fields are plain text. */
  fieldOf(operand: Operand): Field {
    if (operand === EXPIRY_OPERAND) return EXPIRY_FIELD;
    if (typeof operand === 'number' && operand !== KEY_OPERAND) return this.fieldById(operand);
    const text: Field = {
      id: KEY_OPERAND,
      name: 'key',
      type: 'varchar',
      length: Number.MAX_SAFE_INTEGER,
      scale: 0,
      presence: 'plain',
    };
    if (typeof operand === 'number') return inOneShape(text);
    if (isJoined(operand)) return inOneShape({ ...text, name: operand.map((id) => this.fieldById(id).name).join('+') });
    const source = this.fieldById(operand.field);
    const steps = operand.path.map((step) => (source.type === 'point' ? ('xy'[Number(step)] ?? step) : step));
    return inOneShape({
      ...text,
      name: operand.spelling ?? (source.id === this.rest?.id ? steps : [source.name, ...steps]).join('.'),
      type: PATH_TYPES[operand.as ?? 'any'],
      presence: 'nullable',
    });
  }
}

/** Fields come from specs, from JSON and from other threads. Row loops stay optimised only if all look alike. */
function inOneShape({
  id,
  name,
  type,
  length,
  scale,
  precision,
  presence,
  fill,
  labels,
  element,
  dimensions,
  bound,
  isStrict,
  isUntyped,
  startsNull,
  missing,
}: Field): Field {
  return {
    id,
    name,
    type,
    length,
    scale,
    precision,
    presence,
    fill,
    labels,
    element,
    dimensions,
    bound,
    isStrict,
    isUntyped,
    startsNull,
    missing,
  };
}

function unknownField(name: string, known: Iterable<string>): ShardwellError {
  return new ShardwellError('unknown_field', `Field [${excerpt(name)}] not found`, didYouMean(name, known));
}

/** The same for a definition. The type makes sure that no member is forgotten. */
function definitionInOneShape(given: TableDefinition): {
  [Name in keyof Required<TableDefinition>]: TableDefinition[Name];
} {
  const { id, name, splits, maxKeyBytes, fields, versions, widenings, indexes, nextIndexId, autoKey } = given;
  const { primaryKey, hidesKey, checks, references, documents, ttlMs, staged, objectId, folder, nextFieldId } = given;
  return {
    id,
    objectId,
    lineage: given.lineage,
    name,
    folder,
    nextFieldId,
    splits,
    maxKeyBytes,
    fields,
    versions,
    widenings,
    indexes,
    nextIndexId,
    autoKey,
    primaryKey,
    hidesKey,
    checks,
    references,
    documents,
    ttlMs,
    staged,
  };
}
