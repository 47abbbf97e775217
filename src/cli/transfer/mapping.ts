/** Where each column of a file goes in a table. */

import { didYouMean, ShardwellError } from '../../base/errors.js';
import { REST_COLUMN } from '../../catalog/documents.js';
import type { Field } from '../../types/field.js';
import type { ReadOptions } from './options.js';
import { matchName } from './rows/column-names.js';
import { type Rows, shown } from './rows/row.js';
import type { Table } from './table.js';

export type Destination =
  | { readonly kind: 'field'; readonly field: Field }
  /** A member of a document that is not declared, and the column that holds all such. */
  | { readonly kind: 'member' | 'rest' }
  | { readonly kind: 'nowhere' | 'unknown' };

export function isListed(name: string, list: readonly string[] | undefined): boolean {
  return list?.some((listed) => matchName(listed, [name]) !== undefined) ?? false;
}

export function namesOf({ fields, keyColumn }: Table): string[] {
  return [...(keyColumn === undefined ? [] : [keyColumn]), ...fields.map(({ name }) => name)];
}

export class Mapping {
  /** `renamed` has the columns of a table that is made for this file. */
  constructor(
    readonly table: Table,
    private readonly rows: Rows,
    private readonly options: ReadOptions,
    private readonly renamed: ReadonlyMap<string, string> = new Map(),
  ) {
    const { key } = options;
    if (key === undefined || renamed.size > 0) return;
    const isOwn = key.length === table.primaryKey.length && key.every((name) => isListed(name, table.primaryKey));
    if (this.#keepsKeyApart ? key.length === 1 : isOwn) return;
    const own = table.primaryKey.length === 0 ? 'has no primary key' : `has the key (${table.primaryKey.join(', ')})`;
    const problem = this.#keepsKeyApart ? 'takes its keys from one column' : own;
    throw new ShardwellError('invalid_request', `--key does not fit ${table.name}, which ${problem}`);
  }

  /** Whether the column gives the record's key, beside any field that it fills. */
  givesKey(name: string): boolean {
    const { key } = this.options;
    if (key !== undefined) return this.#keepsKeyApart && isListed(name, key);
    return this.table.keyColumn !== undefined && matchName(name, namesOf(this.table)) === this.table.keyColumn;
  }

  destinationOf(name: string): Destination {
    const { table, rows } = this;
    if (isListed(name, this.options.skippedColumns)) return { kind: 'nowhere' };
    // To a document, Name and name are two members.
    const isExact = table.holdsDocuments && rows.header === undefined;
    const meant = this.renamed.size > 0 ? this.renamed.get(name) : isExact ? name : matchName(name, namesOf(table));
    const field = table.fields.find((candidate) => candidate.name === meant);
    if (field !== undefined) return { kind: 'field', field };
    if (table.holdsDocuments) return { kind: name === REST_COLUMN && !isExact ? 'rest' : 'member' };
    return { kind: this.givesKey(name) ? 'nowhere' : 'unknown' };
  }

  unknownColumn(name: string): ShardwellError {
    const guess = didYouMean(name, namesOf(this.table)) ?? `Its columns are ${namesOf(this.table).join(', ')}.`;
    const hint = `${guess} --skip-columns ${shown(name)} leaves it out.`;
    return new ShardwellError('unknown_field', `${this.table.name} has no column ${shown(name)}`, hint);
  }

  /** What would be wrong with every row is said once. */
  checkHeader(header: readonly string[]): void {
    const { table, rows } = this;
    const sources = new Map<Field, string>();
    for (const name of header) {
      const destination = this.destinationOf(name);
      if (destination.kind === 'unknown') throw this.unknownColumn(name);
      if (destination.kind !== 'field') continue;
      const earlier = sources.get(destination.field);
      if (earlier !== undefined) {
        const problem = `Both ${shown(earlier)} and ${shown(name)} would fill ${destination.field.name}`;
        throw new ShardwellError('invalid_value', problem, 'Rename one of them.');
      }
      sources.set(destination.field, name);
    }
    const missing = table.fields.find((field) => this.isRequired(field) && !sources.has(field));
    if (missing !== undefined) {
      throw new ShardwellError(
        'invalid_value',
        `${rows.name} has no column ${missing.name}, which ${table.name} needs`,
      );
    }
    if (table.keyColumn !== undefined && !table.makesKeys && !header.some((name) => this.givesKey(name))) {
      const problem = `${rows.name} has no column ${table.keyColumn}, and ${table.name} makes no keys`;
      throw new ShardwellError('invalid_key', problem, 'Name the column that holds them with --key.');
    }
  }

  /** Nothing fills it if a row leaves it out. */
  isRequired({ presence, fill, name }: Field): boolean {
    const { makesKeys, primaryKey } = this.table;
    return presence === 'not_null' && fill === undefined && !(makesKeys && primaryKey.includes(name));
  }

  get #keepsKeyApart(): boolean {
    return this.table.keyColumn !== undefined || this.table.holdsDocuments;
  }
}
