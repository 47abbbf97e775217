/** CREATE INDEX and DROP INDEX. */

import type { IndexStmt, Node } from 'libpg-query';
import { excerpt } from '../../base/errors.js';
import type { Schema } from '../../catalog/schema.js';
import type { Operand } from '../../catalog/table.js';
import type { Binding } from '../bind/scope.js';
import { tableOf } from '../bind/writes.js';
import { columnNamed, findColumn } from '../catalog.js';
import { done, type Result } from '../result.js';
import type { Run } from '../run/run.js';
import { invalidSchema, unsupported } from '../text/errors.js';
import { allNamed, hintOf, type Name, oneNamed } from '../text/names.js';
import { only, refuse } from '../text/tree.js';
import type { Definer } from './columns.js';
import { checkRoomForConstraint, freeName, operandOf } from './constraints.js';
import { isImplied, namedIndexesOf, usualIndexName, withIndex, withoutIndex } from './index-names.js';

export async function createIndex({ run, binding }: Definer, statement: IndexStmt): Promise<Result> {
  const {
    idxname,
    relation,
    accessMethod = '',
    indexParams = [],
    unique = false,
    if_not_exists,
  } = only(statement, 'idxname', 'relation', 'accessMethod', 'indexParams', 'unique', 'if_not_exists', 'concurrent');
  if (accessMethod !== 'btree' && accessMethod !== 'hash') throw unsupported(`USING ${excerpt(accessMethod)}`);
  const schema = tableOf(binding, relation);
  const operand = indexedOperand(
    schema,
    indexParams.map((node) => pathOf(binding, node, relation?.location)),
  );
  // The index that a foreign key has made has no name of its own, and takes the first that it is given.
  const declared = run.catalog.tables
    .flatMap((table) => namedIndexesOf(table).filter(({ index }) => !isImplied(table, index)))
    .map(({ name }) => name);
  const { checks = [], references = [] } = schema.definition;
  const taken = [...[...checks, ...references].map(({ name }) => name), ...declared];
  const given = idxname === undefined ? undefined : binding.parsed.name(idxname);
  if (given !== undefined && allNamed(taken, given, String).length > 0) {
    if (if_not_exists) return done(`Index ${given.text} exists already`);
    throw invalidSchema(`Index [${given.text}] exists already`);
  }
  checkRoomForConstraint(schema);
  const name = given?.text ?? freeName(usualIndexName(schema, operand, unique), taken);
  await run.rpc('alter', { tableId: schema.definition.id, after: withIndex(schema, name, operand, unique) });
  return done(`Index ${name} created on ${schema.definition.name}`);
}

/** An index is read in either direction, so ASC, DESC and the place of NULLs ask for nothing more. */
function pathOf({ parsed }: Binding, node: Node, location: number | undefined): Name[] {
  const { name, expr } =
    'IndexElem' in node ? only(node.IndexElem, 'name', 'expr', 'ordering', 'nulls_ordering') : refuse(node);
  if (expr === undefined) return [parsed.name(name, location)];
  if ('ColumnRef' in expr) return parsed.names(expr.ColumnRef.fields, expr.ColumnRef.location);
  throw unsupported('An index on an expression', 'Index columns, or a path such as ((specs.color)).');
}

function indexedOperand(schema: Schema, paths: readonly Name[][]): Operand {
  const [[first, ...steps]] = paths;
  const column = schema.definition.documents === undefined ? columnNamed(schema, first) : findColumn(schema, first);
  if (paths.length === 1 && (column === undefined || steps.length > 0)) {
    return schema.operand([column?.name ?? first.text, ...steps.map(({ text }) => text)].join('.'));
  }
  if (paths.some(({ length }) => length > 1)) throw unsupported('A path in an index of several columns');
  const fields = paths.map(([name]) => columnNamed(schema, name).field);
  if (new Set(fields.map(({ id }) => id)).size < fields.length) throw invalidSchema('An index names a column twice');
  return operandOf(fields);
}

export async function dropIndex(run: Run, name: Name, mayBeAbsent: boolean): Promise<Result> {
  const all = run.catalog.tables.flatMap((schema) => namedIndexesOf(schema).map((named) => ({ ...named, schema })));
  const declared = all.filter(({ schema, index }) => !isImplied(schema, index));
  const found = oneNamed(declared, name, (named) => named.name) ?? oneNamed(all, name, (named) => named.name);
  if (found === undefined) {
    if (mayBeAbsent) return done(`Index ${name.text} does not exist`);
    throw invalidSchema(
      `Index [${excerpt(name.text)}] does not exist`,
      hintOf(
        name,
        'indexes',
        all.map((named) => named.name),
      ),
    );
  }
  await run.rpc('alter', { tableId: found.schema.definition.id, after: withoutIndex(found.schema, found) });
  return done(`Index ${found.name} dropped`);
}
