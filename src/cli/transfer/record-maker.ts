/** Turns rows into the records of a bulk insert. */
import { parseCell } from '../../values/cells.js';
import { REST_COLUMN } from '../../values/documents.js';
import { ShardwellError } from '../../values/errors.js';
import type { Field } from '../../values/field.js';
import { parseFieldSpec } from '../../values/field-spec.js';
import { TYPES } from '../../values/types.js';
import { type Encode, encoderOf, jsonString, withoutLineBreaks } from './cell-encoders.js';
import { byNames } from './column-names.js';
import { type Findings, inferType } from './inference.js';
import type { Mapping } from './mapping.js';
import { type CellKind, type Row, shown } from './row.js';
import { isMoment } from './table.js';

/** Gives a comma and the cell's members, or nothing. */
type Write = (text: string, kind: CellKind) => string;

const REST = parseFieldSpec(`${REST_COLUMN}:json`, 0);

export class RecordMaker {
  readonly #columnsOf = byNames((name) => ({ write: this.#writerOf(name), givesKey: this.mapping.givesKey(name) }));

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
    for (let at = 0; at < columns.length; at++) {
      const { write, givesKey } = columns[at];
      const member = write(texts[at], kinds[at]);
      if (member !== '') members += members === '' ? member.slice(1) : member;
      if (givesKey && kinds[at] !== 'null') key = keyMember(texts[at], kinds[at]);
    }
    if (key === '' && this.#needsKey)
      throw new ShardwellError('invalid_key', 'the row has no key', '--key names its column');
    // Joining gives a flat string. The tree of parts that + leaves would be copied by each collection until it is sent.
    return ['{', key, '"value":{', members, '}}'].join('');
  }

  get #needsKey(): boolean {
    const { keyColumn, makesKeys, holdsDocuments } = this.mapping.table;
    return keyColumn === undefined ? holdsDocuments && this.findings.options.key !== undefined : !makesKeys;
  }

  #writerOf(name: string): Write {
    const { rows, profiles } = this.findings;
    if (rows.unnamed?.includes(name) && profiles.get(name)?.filled === 0) return () => '';
    const destination = this.mapping.destinationOf(name);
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
    const [opening, spell] = [`,${jsonString(field.name)}:`, this.#encoderOf(name, field)];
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
    const [opening, encode] = [`,${jsonString(name)}:`, this.#encoderOf(name, field)];
    return (text, kind) =>
      kind === 'null' || (text === '' && field.type !== 'text') ? '' : opening + encode(text, kind);
  }

  #encoderOf(name: string, field: Field): Encode {
    const { conventions, profiles, options } = this.findings;
    const profile = profiles.get(name);
    return encoderOf(field, {
      mark: profile && TYPES[field.type].family === 'number' ? conventions.markOf(name, profile) : '.',
      order: profile && isMoment(field) ? conventions.orderOf(name, profile) : 'ymd',
      takesShortYear: options.dateOrder !== undefined,
    });
  }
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
