/** ALTER TABLE. All of its actions make one new definition, which the stored rows either fit or are converted for. */

import type { AlterTableCmd, AlterTableStmt, ColumnDef } from 'libpg-query';
import { excerpt, ShardwellError, withDetails } from '../../base/errors.js';
import { DOCUMENT_MEMBERS, quotedName } from '../../base/names.js';
import { currentFieldsOf, isWidening, mayComeToClash, nextFieldId, withFields } from '../../catalog/alterations.js';
import { checkFill } from '../../catalog/field-spec.js';
import { checkKeyField, isInteger } from '../../catalog/primary-key.js';
import type { Schema } from '../../catalog/schema.js';
import { type Check, KEY_OPERAND, type Reference, type TableDefinition } from '../../catalog/table.js';
import { Fills } from '../../engine/commit/fills.js';
import { isGenerated } from '../../engine/schema/conversion.js';
import type { Field } from '../../types/field.js';
import { isText } from '../../types/types.js';
import { bindCheck, reachesOut, textOf } from '../bind/checks.js';
import { tableNameOf } from '../bind/from.js';
import { declaredTypeOf, fieldOfType } from '../bind/types.js';
import { tableOf } from '../bind/writes.js';
import { columnNamed, columnsOf, findColumn, keyFieldsOf, schemaOf } from '../catalog.js';
import { done, type Result } from '../result.js';
import type { Conversion } from '../rpc.js';
import { invalidSchema, invalidSql, unsupported } from '../text/errors.js';
import { is, nestingOf, type Token } from '../text/lexer.js';
import { hintOf, type Name, oneNamed } from '../text/names.js';
import type { Parsed } from '../text/postgres.js';
import { only, refuse, required } from '../text/tree.js';
import { constraintOf, type Definer, declareColumn, fillOf } from './columns.js';
import { constraintNamesOf, type Declared, withConstraint } from './constraints.js';
import { bindConversion } from './convert-rows.js';
import { checkColumns, withKey } from './create-table.js';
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
  /** As the actions so far leave it. Only its last version counts. */
  #definition: TableDefinition;
  readonly #conversions: Conversion[] = [];
  #makesKeys = false;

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
      await this.#addConstraint({ constraint: constraintOf(required(def)) });
    } else if (subtype === 'AT_AlterColumnType' && def !== undefined && 'ColumnDef' in def) {
      await this.#changeType(binding.parsed.name(name), def.ColumnDef);
    } else if (subtype === 'AT_DropColumn') this.#dropColumn(binding.parsed.name(name), missing_ok);
    else if (subtype === 'AT_DropConstraint') this.#dropConstraint(binding.parsed.name(name), missing_ok);
    else if (subtype === 'AT_SetNotNull') this.#require(columnNamed(this.#schema, binding.parsed.name(name)).field);
    else if (subtype === 'AT_DropNotNull') this.#allowNull(this.#alterable(binding.parsed.name(name)));
    else if (subtype === 'AT_ColumnDefault') {
      const field = this.#alterable(binding.parsed.name(name));
      this.#replace({ ...field, fill: await fillOf(this.definer, field, def) });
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

  #setFields(fields: readonly Field[]): void {
    this.#definition = withFields(this.#definition, fields);
  }

  #replace(field: Field): void {
    this.#setFields(this.#schema.fields.map((other) => (other.id === field.id ? field : other)));
  }

  #allowNull(field: Field): void {
    const { id, name, presence } = field;
    if (keyFieldsOf(this.#definition).includes(id)) throw invalidSchema(`Column [${name}] is in the primary key`);
    if (presence === 'plain') throw unsupported(`NULL in [${name}], which has an empty value in place of it,`);
    this.#replace({ ...field, presence: 'nullable' });
  }

  async #addColumn(column: ColumnDef, mayExist: boolean): Promise<void> {
    if (this.#definition.documents !== undefined) {
      throw unsupported('ADD COLUMN on a document table', 'A document takes any member without a declaration.');
    }
    const { field, constraints } = await declareColumn(this.definer, column, nextFieldId(this.#definition));
    if (mayExist && findColumn(this.#schema, { text: field.name, isQuoted: false }) !== undefined) return;
    const { fill } = field;
    const fills = new Fills(this.definer.run.parts.host, new Map());
    const missing = fill === undefined || isGenerated(field) ? undefined : fills.next(fill, field);
    // Without a default the stored rows have NULL, and the test of NOT NULL is what says so.
    const fields = [
      ...this.#schema.fields,
      { ...field, missing, startsNull: fill === undefined && field.presence === 'not_null' ? true : undefined },
    ];
    checkColumns(fields);
    this.#setFields(fields);
    for (const constraint of constraints) await this.#addConstraint({ constraint, column: field });
  }

  async #addConstraint(declared: Declared): Promise<void> {
    const { binding } = this.definer;
    if (declared.constraint.contype !== 'CONSTR_PRIMARY') {
      this.#definition = await withConstraint(binding, this.#definition, declared);
      return;
    }
    if (!this.#definition.hidesKey) throw invalidSchema(`Table [${this.original.name}] has a primary key already`);
    this.#definition = withKey(binding, this.#definition, [declared]);
    this.#makesKeys = true;
  }

  async #changeType(name: Name, column: ColumnDef): Promise<void> {
    const { parsed } = this.definer.binding;
    const { typeName, raw_default: using, location } = only(column, 'typeName', 'raw_default');
    const { field: before } = columnNamed(this.#schema, name);
    const { documents, autoKey } = this.#definition;
    if (before.id === KEY_OPERAND || (documents !== undefined && DOCUMENT_MEMBERS.includes(before.name))) {
      throw unsupported(`Altering [${name.text}], which the server fills in,`);
    }
    const source = schemaOf(this.original);
    const stored = source.fields.find(({ id }) => id === before.id);
    if (stored === undefined || !isWidening(before, stored) || this.#conversions.some(({ id }) => id === before.id)) {
      throw unsupported(`Changing the type of [${before.name}] in the statement that adds it, or twice,`);
    }
    const type = declaredTypeOf(parsed, required(typeName));
    if (type.name.endsWith('serial')) throw invalidSql('SERIAL is no type of its own: only a new column can be one');
    const shape = fieldOfType(type, before.name, before.id);
    const keepsEmpty = before.presence === 'plain' && isWidening(before, shape) && shape.type !== 'text';
    const presence = before.presence === 'plain' && !keepsEmpty ? 'nullable' : before.presence;
    const field: Field = { ...shape, presence, fill: before.fill };
    if (field.fill !== undefined) checkFill(field.name, field, field.fill);
    this.#replace(field);
    if (using === undefined && isWidening(before, field) && !mayComeToClash(this.#definition, before, field)) return;

    const own = quotedName(before.name);
    const usual = isText(field) || field.labels !== undefined ? `${own}::text` : own;
    const sql = using === undefined ? usual : textOf(tokensOfUsing(parsed, location));
    const columns = columnsOf(source).flatMap((one) =>
      one.field.id === KEY_OPERAND ? [] : [[one.name, one.field.id] as const],
    );
    const conversion = { id: field.id, sql, columns };
    const { expression } = await bindConversion(this.definer.run.catalog, source, field, conversion).catch((error) =>
      Promise.reject(withDetails(error, { offset: name.offset })),
    );
    if (reachesOut(expression)) throw invalidSql('USING cannot hold a subquery or take a lock');
    this.#conversions.push(conversion);
    if (!keyFieldsOf(this.#definition).includes(field.id)) return;
    checkKeyField(field);
    this.#definition = { ...this.#definition, autoKey: isInteger(field) ? autoKey : undefined };
    this.#makesKeys = true;
  }

  #require(field: Field): void {
    const { id, name, presence } = field;
    if (presence === 'plain') throw unsupported(`NOT NULL on [${name}], which has an empty value in place of NULL,`);
    const clears = ({ fields, onDelete, onUpdate }: Reference): boolean =>
      fields.includes(id) && [onDelete, onUpdate].includes('set null');
    if (this.#definition.references?.some(clears)) throw invalidSchema(`SET NULL needs [${name}] to be nullable`);
    if (presence !== 'not_null') this.#replace({ ...field, presence: 'not_null' });
  }

  /** The table's own checks and references on the column go with it. */
  #dropColumn(name: Name, mayBeAbsent: boolean): void {
    if (mayBeAbsent && findColumn(this.#schema, name) === undefined) return;
    const { field } = columnNamed(this.#schema, name);
    const { checks, references, documents } = this.#definition;
    if (keyFieldsOf(this.#definition).includes(field.id)) {
      throw new ShardwellError(
        'object_in_use',
        `Field [${field.name}] cannot be removed: the primary key depends on it`,
      );
    }
    if (documents !== undefined && DOCUMENT_MEMBERS.includes(field.name)) {
      throw invalidSchema(`Field [${field.name}] cannot be removed: every document has it`);
    }
    this.#definition = {
      ...this.#definition,
      checks: checks?.filter(({ columns }) => columns.every(([, id]) => id !== field.id)),
      references: references?.filter(({ fields }) => !fields.includes(field.id)),
    };
    this.#setFields(this.#schema.fields.filter(({ id }) => id !== field.id));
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
    const { rpc, catalog } = this.definer.run;
    const { original: before } = this;
    const fields = currentFieldsOf(this.#definition);
    if (fields.length === 0) throw invalidSchema('An object must keep at least one field');
    // A check may no longer suit a column's type.
    for (const check of this.#definition.checks ?? []) await bindCheck(catalog, this.#schema, { ...check });
    const added = fields.filter(({ id }) => id >= nextFieldId(before));
    const conversions = this.#conversions.filter((conversion) => fields.some(({ id }) => id === conversion.id));
    if (this.#makesKeys || this.#conversions.length > 0 || added.some(isGenerated)) {
      await rpc('alter', {
        tableId: before.id,
        after: this.#definition,
        rewrite: { conversions, makesKeys: this.#makesKeys },
      });
      return;
    }
    // As one step from the old definition, however many its actions have taken.
    const [{ versions, widenings }, { indexes, nextIndexId }] = [before, this.#definition];
    const stepped = withFields(
      { ...this.#definition, fields: before.fields, versions, widenings, indexes: [] },
      fields,
    );
    await rpc('alter', { tableId: before.id, after: { ...stepped, indexes, nextIndexId } });
  }
}

/** From after USING to the end of its action. */
function tokensOfUsing(parsed: Parsed, location: number | undefined): Token[] {
  const tokens = parsed.tokens.slice(parsed.placeOf(location));
  const start = tokens.findIndex((token) => is(token, 'USING')) + 1;
  let end = start;
  for (let depth = 0; end < tokens.length && (depth > 0 || !is(tokens[end], ',', ';')); end++)
    depth += nestingOf(tokens[end]);
  return tokens.slice(start, end);
}
