/**
 * ALTER TABLE. All of its actions make one new definition. A constraint binds writes from that commit on, and is then
 * tested on the stored rows; if one breaks it, the definition is taken back. What cannot be taken back comes last.
 */

import type { AlterTableCmd, AlterTableStmt, ColumnDef } from 'libpg-query';
import { excerpt, ShardwellError } from '../../values/errors.js';
import type { Field } from '../../values/field.js';
import { DOCUMENT_MEMBERS, quotedName } from '../../values/names.js';
import type { Schema } from '../../values/schema.js';
import { type Check, KEY_OPERAND, type Reference, type TableDefinition, withVersion } from '../../values/table.js';
import { startsAsNull } from '../../values/types.js';
import { tableNameOf } from '../bind/from.js';
import { tableOf } from '../bind/writes.js';
import { columnNamed, findColumn, keyFieldsOf, schemaOf } from '../catalog.js';
import { done, type Result } from '../result.js';
import { invalidSchema, unsupported } from '../text/errors.js';
import { hintOf, type Name, oneNamed } from '../text/names.js';
import { only, refuse, required } from '../text/tree.js';
import { constraintOf, type Definer, declareColumn, fillOf } from './columns.js';
import { constraintNamesOf, withConstraint } from './constraints.js';
import { checkColumns } from './create-table.js';
import { namedIndexesOf, withoutIndex } from './index-names.js';

export async function alterTable(definer: Definer, statement: AlterTableStmt): Promise<Result> {
  const { relation, cmds = [], objtype, missing_ok } = only(statement, 'relation', 'cmds', 'objtype', 'missing_ok');
  if (objtype !== 'OBJECT_TABLE') throw unsupported('ALTER of anything but a table');
  const name = tableNameOf(definer.binding, relation);
  if (missing_ok && definer.run.catalog.find(name) === undefined) return done(`Table ${name.text} does not exist`);
  const alteration = new Alteration(definer, tableOf(definer.binding, relation).definition);
  for (const node of cmds) await alteration.take('AlterTableCmd' in node ? node.AlterTableCmd : refuse(node));
  await alteration.carryOut();
  return done(`Table ${alteration.original.name} altered`);
}

class Alteration {
  #definition: TableDefinition;
  readonly #added: Field[] = [];
  readonly #dropped: Field[] = [];
  /** Columns that become NOT NULL. Until the stored rows are known to comply, a CHECK stands in for that. */
  readonly #required = new Map<number, Check>();

  constructor(
    private readonly definer: Definer,
    readonly original: TableDefinition,
  ) {
    this.#definition = original;
  }

  get #schema(): Schema {
    return schemaOf(this.#definition);
  }

  async take({ subtype = 'AT_AddColumn', name, def, missing_ok = false, behavior }: AlterTableCmd): Promise<void> {
    const { binding } = this.definer;
    if (behavior === 'DROP_CASCADE') {
      throw unsupported('CASCADE in ALTER TABLE', 'Drop the foreign keys that depend on it first.');
    }
    if (subtype === 'AT_AddColumn' && def !== undefined && 'ColumnDef' in def) {
      await this.#addColumn(def.ColumnDef, missing_ok);
    } else if (subtype === 'AT_AddConstraint') {
      this.#definition = await withConstraint(binding, this.#definition, { constraint: constraintOf(required(def)) });
    } else if (subtype === 'AT_DropColumn') this.#dropColumn(binding.parsed.name(name), missing_ok);
    else if (subtype === 'AT_DropConstraint') this.#dropConstraint(binding.parsed.name(name), missing_ok);
    else if (subtype === 'AT_SetNotNull') this.#require(columnNamed(this.#schema, binding.parsed.name(name)).field);
    else if (subtype === 'AT_DropNotNull') this.#allowNull(this.#alterable(binding.parsed.name(name)));
    else if (subtype === 'AT_ColumnDefault') {
      const field = this.#alterable(binding.parsed.name(name));
      this.#definition = withField(this.#definition, field.id, { fill: await fillOf(this.definer, field, def) });
    } else {
      const words = subtype.slice('AT_'.length).replace(/(?<=[a-z])(?=[A-Z])/g, ' ');
      throw unsupported(`ALTER TABLE ... ${words.toUpperCase()}`);
    }
  }

  #alterable(name: Name): Field {
    const { field } = columnNamed(this.#schema, name);
    const { documents, autoKey } = this.#definition;
    const isCounted = autoKey !== undefined && keyFieldsOf(this.#definition).includes(field.id);
    if (field.id === KEY_OPERAND || isCounted || (documents !== undefined && DOCUMENT_MEMBERS.includes(field.name))) {
      throw unsupported(`Altering [${name.text}], which the server fills in,`);
    }
    return field;
  }

  #allowNull({ id, name, presence }: Field): void {
    if (keyFieldsOf(this.#definition).includes(id)) throw invalidSchema(`Column [${name}] is in the primary key`);
    if (presence === 'plain') throw unsupported(`NULL in [${name}], which has an empty value in place of it,`);
    const standIn = this.#required.get(id);
    this.#required.delete(id);
    const checks = this.#definition.checks?.filter((check) => check !== standIn);
    this.#definition = withPresence({ ...this.#definition, checks }, id, 'nullable');
  }

  async #addColumn(column: ColumnDef, mayExist: boolean): Promise<void> {
    const { fields, documents } = this.#definition;
    if (documents !== undefined) {
      throw unsupported('ADD COLUMN on a document table', 'A document takes any member without a declaration.');
    }
    const declared = await declareColumn(this.definer, column, Math.max(...fields.map(({ id }) => id)) + 1);
    if (mayExist && findColumn(this.#schema, { text: declared.field.name, isQuoted: false }) !== undefined) return;
    const field: Field = { ...declared.field, presence: 'nullable' };
    const current = [...this.#schema.fields, field];
    checkColumns(current);
    this.#definition = withVersion(
      { ...this.#definition, fields: [...fields, field] },
      current.map(({ id }) => id),
    );
    this.#added.push(field);
    if (declared.field.presence === 'not_null') this.#require(field);
    for (const constraint of declared.constraints) {
      this.#definition = await withConstraint(this.definer.binding, this.#definition, { constraint, column: field });
    }
  }

  #require({ id, name, presence }: Field): void {
    if (presence === 'plain') throw unsupported(`NOT NULL on [${name}], which has an empty value in place of NULL,`);
    if (presence === 'not_null' || this.#required.has(id)) return;
    const clears = ({ fields, onDelete, onUpdate }: Reference): boolean =>
      fields.includes(id) && [onDelete, onUpdate].includes('set null');
    if (this.#definition.references?.some(clears)) throw invalidSchema(`SET NULL needs [${name}] to be nullable`);
    const check: Check = {
      name: `${this.original.name}_${name}_not_null`,
      sql: `${quotedName(name)} IS NOT NULL`,
      columns: [[name, id]],
    };
    this.#required.set(id, check);
    this.#definition = { ...this.#definition, checks: [...(this.#definition.checks ?? []), check] };
  }

  /** The table's own checks and references on the column go with it. */
  #dropColumn(name: Name, mayBeAbsent: boolean): void {
    if (mayBeAbsent && findColumn(this.#schema, name) === undefined) return;
    const { field } = columnNamed(this.#schema, name);
    const { checks, references } = this.#definition;
    this.#dropped.push(field);
    this.#definition = {
      ...this.#definition,
      checks: checks?.filter(({ columns }) => columns.every(([, id]) => id !== field.id)),
      references: references?.filter(({ fields }) => !fields.includes(field.id)),
    };
  }

  #dropConstraint(name: Name, mayBeAbsent: boolean): void {
    const schema = this.#schema;
    const { checks, references } = schema.definition;
    const found = oneNamed(constraintNamesOf(schema), name, String);
    if (found === undefined && mayBeAbsent) return;
    if (found === undefined) {
      throw invalidSchema(
        `Constraint [${excerpt(name.text)}] does not exist`,
        hintOf(name, 'constraints', constraintNamesOf(schema)),
      );
    }
    const index = namedIndexesOf(schema).find((named) => named.name === found);
    const stays = (constraint: Check | Reference): boolean => constraint.name !== found;
    this.#definition = {
      ...(index === undefined ? schema.definition : withoutIndex(schema, index)),
      checks: checks?.filter(stays),
      references: references?.filter(stays),
    };
  }

  async carryOut(): Promise<void> {
    const { ask, database } = this.definer.run;
    const { original } = this;
    try {
      await ask('redefine', { before: original, after: this.#definition });
      await this.#fillAndTest();
      if (this.#dropped.length > 0) {
        await ask('request', {
          mode: 'remove-field',
          dir: database,
          object: original.name,
          fields: this.#dropped.map(({ name }) => name),
        });
      }
    } catch (error) {
      await this.#takeBack();
      throw error;
    }
    if (this.#required.size > 0) await this.#change((definition) => this.#withRequired(definition));
  }

  async #fillAndTest(): Promise<void> {
    const schema = this.#schema;
    const { name, checks = [], references = [] } = schema.definition;
    const filled = this.#added.filter(({ fill }) => fill !== undefined).map((field) => quotedName(field.name));
    if (filled.length > 0) {
      const assignments = filled.map((column) => `${column} = DEFAULT`).join();
      await this.#run(`UPDATE ${quotedName(name)} SET ${assignments} WHERE ${filled[0]} IS NULL`);
    }
    for (const check of checks.filter((one) => !this.original.checks?.includes(one))) {
      if (await this.#exists(`${quotedName(name)} WHERE NOT (${check.sql})`)) {
        throw new ShardwellError('check_violation', `A stored row of [${name}] breaks CHECK (${excerpt(check.sql)})`);
      }
    }
    for (const reference of references.filter((one) => !this.original.references?.includes(one))) {
      const parent = reference.parent === name ? schema : this.definer.run.catalog.parentOf(reference);
      if (await this.#exists(orphansOf(schema, parent, reference))) {
        throw new ShardwellError(
          'foreign_key_violation',
          `A stored row of [${name}] refers to no row of [${reference.parent}]`,
        );
      }
    }
  }

  #run(sql: string): Promise<number> {
    return this.definer.run.ask('statement', `${sql};`);
  }

  async #exists(rows: string): Promise<boolean> {
    return (await this.#run(`SELECT 1 FROM ${rows} LIMIT 1`)) > 0;
  }

  #withRequired(definition: TableDefinition): TableDefinition {
    const standIns = [...this.#required.values()].map(({ name }) => name);
    const checks = definition.checks?.filter(({ name }) => !standIns.includes(name));
    return [...this.#required.keys()].reduce<TableDefinition>((changed, id) => withPresence(changed, id, 'not_null'), {
      ...definition,
      checks,
    });
  }

  /** Rows may have been written in the new version, so that stays, and another follows it. */
  #takeBack(): Promise<void> {
    const { original } = this;
    return this.#change((current) => {
      const mine = this.#definition;
      const isMine = (part: 'fields' | 'checks' | 'references'): boolean =>
        JSON.stringify(current[part]) === JSON.stringify(mine[part]);
      if (!isMine('fields') || !isMine('checks') || !isMine('references') || current.nextIndexId !== mine.nextIndexId) {
        return current;
      }
      const { versions, nextIndexId } = current;
      const restored = {
        ...original,
        id: current.id,
        fields: [...original.fields, ...this.#added],
        versions,
        nextIndexId,
      };
      return this.#added.length === 0
        ? restored
        : withVersion(restored, original.versions[original.versions.length - 1]);
    });
  }

  async #change(change: (current: TableDefinition) => TableDefinition): Promise<void> {
    const { ask } = this.definer.run;
    const before = await ask('definition', this.original.name);
    const after = change(before);
    if (after !== before) await ask('redefine', { before, after });
  }
}

function withField(definition: TableDefinition, id: number, change: Partial<Field>): TableDefinition {
  return {
    ...definition,
    fields: definition.fields.map((field) => (field.id === id ? { ...field, ...change } : field)),
  };
}

function withPresence(definition: TableDefinition, id: number, presence: Field['presence']): TableDefinition {
  const before = definition.fields.find((field) => field.id === id);
  return withField(definition, id, { presence, startsNull: before && startsAsNull(before) });
}

function orphansOf(child: Schema, parent: Schema, { fields, parentFields }: Reference): string {
  const [own, others] = [
    fields.map((id) => `c.${quotedName(child.fieldOf(id).name)}`),
    parentFields.map((id) => `p.${quotedName(parent.fieldOf(id).name)}`),
  ];
  const matches = own.map((column, place) => `${column} = ${others[place]}`).join(' AND ');
  const isOrphan = [...own.map((column) => `${column} IS NOT NULL`), `${others[0]} IS NULL`].join(' AND ');
  const [childName, parentName] = [quotedName(child.definition.name), quotedName(parent.definition.name)];
  return `${childName} c LEFT JOIN ${parentName} p ON ${matches} WHERE ${isOrphan}`;
}
