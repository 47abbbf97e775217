/** Turns rows into the records of a bulk insert. */

import { ShardwellError } from '../../base/errors.js';
import { REST_COLUMN } from '../../catalog/documents.js';
import { parseFieldSpec } from '../../catalog/field-spec.js';
import { parseCell } from '../../types/cells.js';
import type { Field } from '../../types/field.js';
import { TYPES } from '../../types/types.js';
import { type Encode, encoderOf, jsonString, type Spelling, withoutLineBreaks } from './cell-encoders.js';
import { type Findings, inferType } from './inference/inference.js';
import type { Destination, Mapping } from './mapping.js';
import { NO_PLAIN_FORM, type PlainForm, plainFormOf, withPlainCell } from './plain-cells.js';
import { byNames } from './rows/column-names.js';
import { type CellKind, type Row, shown } from './rows/row.js';
import { isMoment } from './table.js';

/** Gives a comma and the cell's members, or nothing. */
type Write = (text: string, kind: CellKind) => string;

interface Column {
  readonly write: Write;
  readonly givesKey: boolean;
  /** The field, if it can hold JSON's null. */
  readonly jsonField: Field | undefined;
  readonly plainForm: PlainForm;
  /** What comes before a plain cell: at the start of a record's value, and further on. */
  readonly firstOpening: string;
  readonly opening: string;
}

const REST = parseFieldSpec(`${REST_COLUMN}:json`, 0);

export class RecordMaker {
  readonly #columnsOf = byNames((name) => this.#columnOf(name));

  /** It throws if a column's spelling is in doubt. */
  constructor(
    private readonly mapping: Mapping,
    private readonly findings: Findings,
  ) {
    this.#columnsOf([...findings.profiles.keys()]);
  }

  /** It throws if the row is bad. */
  recordOf({ names, texts, kinds }: Row): string {
    const columns = this.#columnsOf(names);
    let key = '';
    let members = '';
    let jsonNulls: string[] | undefined;
    for (let at = 0; at < columns.length; at++) {
      const { jsonField, givesKey } = columns[at];
      const isJsonNull = jsonField !== undefined && this.#isJsonNull(jsonField, texts[at], kinds[at]);
      if (isJsonNull) jsonNulls = [...(jsonNulls ?? []), jsonField.name];
      members = withCell(members, columns[at], texts[at], isJsonNull ? 'nested' : kinds[at]);
      if (givesKey && kinds[at] !== 'null') key = keyMember(texts[at], kinds[at]);
    }
    if (key === '' && this.#needsKey)
      throw new ShardwellError('invalid_key', 'the row has no key', '--key names its column');
    return `{${key}${jsonNulls === undefined ? '' : `"json_nulls":${JSON.stringify(jsonNulls)},`}"value":{${members}}}`;
  }

  /** The null of a JSON file is NULL, unless the field holds none. */
  #isJsonNull({ presence }: Field, text: string, kind: CellKind): boolean {
    if (kind === 'null') return presence === 'not_null' && this.findings.rows.header === undefined;
    return kind !== 'string' && text.trim() === 'null';
  }

  get #needsKey(): boolean {
    const { keyColumn, makesKeys, holdsDocuments } = this.mapping.table;
    return keyColumn === undefined ? holdsDocuments && this.findings.options.key !== undefined : !makesKeys;
  }

  #columnOf(name: string): Column {
    const { rows, profiles } = this.findings;
    const isUnused = rows.unnamed?.includes(name) && profiles.get(name)?.filled === 0;
    const destination: Destination = isUnused ? { kind: 'nowhere' } : this.mapping.destinationOf(name);
    const field = destination.kind === 'field' ? destination.field : undefined;
    const firstOpening = `${jsonString(field?.name ?? name)}:`;
    return {
      write: this.#writerOf(name, destination),
      givesKey: this.mapping.givesKey(name),
      jsonField: field?.type === 'json' && !field.isUntyped ? field : undefined,
      plainForm: field === undefined ? NO_PLAIN_FORM : plainFormOf(field, this.#spellingOf(name, field).mark),
      firstOpening,
      // Joining gives a flat string, which is quicker to copy than the result of +.
      opening: [',', firstOpening].join(''),
    };
  }

  #writerOf(name: string, destination: Destination): Write {
    const { rows } = this.findings;
    switch (destination.kind) {
      case 'field':
        return this.#fieldWriter(name, destination.field);
      case 'member':
        return rows.header === undefined ? jsonMemberWriter(name) : this.#memberWriter(name);
      case 'rest':
        return writeRest;
      case 'nowhere':
        return () => '';
      case 'unknown':
        return () => {
          throw this.mapping.unknownColumn(name);
        };
    }
  }

  #fieldWriter(name: string, field: Field): Write {
    const [opening, spell] = [`,${jsonString(field.name)}:`, encoderOf(field, this.#spellingOf(name, field))];
    const encode: Encode = field.type === 'date' ? (text, kind) => compactDate(spell(text, kind)) : spell;
    const { empty } = TYPES[field.type];
    const hasNull = field.presence === 'nullable' || (field.presence === 'plain' && empty === null);
    // Where a field has no NULL, an empty cell asks for the default.
    const absent = hasNull ? `${opening}null` : '';
    const isRequired = this.mapping.isRequired(field);
    const holdsEmptyText = (kind: CellKind): boolean =>
      empty === '' || field.isUntyped === true || (field.type === 'json' && kind === 'string');
    return (text, kind) => {
      if (kind === 'null' || (text === '' && !holdsEmptyText(kind))) {
        if (isRequired) throw new ShardwellError('invalid_value', `Field [${field.name}] must have a value`);
        return absent;
      }
      // For a base type, "" would ask for the default too.
      return opening + (text === '' && field.presence === 'plain' ? 'null' : encode(text, kind));
    };
  }

  #memberWriter(name: string): Write {
    const field = { ...parseFieldSpec(`member:${inferType(this.findings, name).spec}`, 0), name };
    const [opening, encode] = [`,${jsonString(name)}:`, encoderOf(field, this.#spellingOf(name, field))];
    return (text, kind) =>
      kind === 'null' || (text === '' && field.type !== 'text') ? '' : opening + encode(text, kind);
  }

  #spellingOf(name: string, field: Field): Spelling {
    const { conventions, profiles, options } = this.findings;
    const profile = profiles.get(name);
    return {
      mark: profile && TYPES[field.type].family === 'number' ? conventions.markOf(name, profile) : '.',
      order: profile && isMoment(field) ? conventions.orderOf(name, profile) : 'ymd',
      takesShortYear: options.dateOrder !== undefined,
    };
  }
}

function withCell(members: string, column: Column, text: string, kind: CellKind): string {
  const isFirst = members.length === 0;
  if (kind !== 'null' && kind !== 'nested') {
    const longer = withPlainCell(isFirst ? column.firstOpening : members + column.opening, column.plainForm, text);
    if (longer !== undefined) return longer;
  }
  const member = column.write(text, kind);
  return isFirst ? member.slice(1) : members + member;
}

/** The server reads yyyyMMdd without making a string of it. */
function compactDate(json: string): string {
  return json.slice(0, 5) + json.slice(6, 8) + json.slice(9);
}

function keyMember(text: string, kind: CellKind): string {
  if (kind !== 'nested') return `"key":${jsonString(text)},`;
  throw new ShardwellError('invalid_key', `a key must be a single value, not ${shown(text)}`);
}

function jsonMemberWriter(name: string): Write {
  const opening = `,${jsonString(name)}:`;
  return (text, kind) => opening + (kind === 'string' ? jsonString(text) : withoutLineBreaks(text));
}

function writeRest(text: string, kind: CellKind): string {
  if (kind === 'null' || text === '') return '';
  const stored = String(parseCell(REST, text));
  if (!stored.startsWith('{')) throw new ShardwellError('invalid_value', `${REST_COLUMN} must be a JSON object`);
  return stored === '{}' ? '' : `,${withoutLineBreaks(text).trim().slice(1, -1)}`;
}
