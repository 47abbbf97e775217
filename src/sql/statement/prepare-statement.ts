/** Binds a statement's tree. What comes of it depends on the catalog, and not on the values of its parameters. */

import type { InsertStmt, Node } from 'libpg-query';
import type { TableDefinition } from '../../catalog/table.js';
import { bindChange } from '../bind/change.js';
import { tableNameOf } from '../bind/from.js';
import { bindInsert } from '../bind/insert.js';
import { bindQuery } from '../bind/query.js';
import { QuotedTexts } from '../bind/quoted-texts.js';
import { Binding, type ParameterType } from '../bind/scope.js';
import type { Write } from '../bind/writes.js';
import { type Catalog, schemaOf } from '../catalog.js';
import type { Query } from '../plan/plan.js';
import { documentsNamed } from '../schema/documents.js';
import type { Command, WhereRule } from '../text/commands.js';
import { WHOLE_DOCUMENT } from '../text/dialects.js';
import { notExplainable, type Statement } from './read-statement.js';

export type Action =
  | { readonly kind: 'command'; readonly command: Command }
  /** With `lockedTableId`, it runs as a write does. */
  | { readonly kind: 'query'; readonly query: Query; readonly lockedTableId: number | undefined }
  /** With `missing`, the write is bound to a table that has yet to be made. */
  | { readonly kind: 'write'; readonly write: Write; readonly missing?: TableDefinition }
  | { readonly kind: 'schema'; readonly node: Node; readonly binding: Binding };

export interface Prepared extends Omit<Statement, 'body'> {
  readonly action: Action;
}

export function prepareStatement(
  { body, ...rest }: Statement,
  catalog: Catalog,
  parameters: readonly ParameterType[],
  whereRule: WhereRule,
): Prepared {
  if ('command' in body) return { ...rest, action: { kind: 'command', ...body } };
  // A plan that is kept must not hold the values.
  const types = parameters.map(({ type, isList }) => ({ type, isList }));
  const quotedTexts = new QuotedTexts(body.parsed);
  const bind = (): Action => actionOf(new Binding(body.parsed, catalog, types, bindQuery, quotedTexts), whereRule);
  const first = bind();
  const action = quotedTexts.isMixed ? bind() : first;
  if (rest.explains !== undefined && action.kind === 'schema') throw notExplainable();
  return { ...rest, action };
}

function actionOf(binding: Binding, whereRule: WhereRule): Action {
  const node = binding.parsed.statement;
  if ('SelectStmt' in node) {
    const query = bindQuery(node.SelectStmt, binding.top);
    return { kind: 'query', query, lockedTableId: binding.lockedTableId };
  }
  if ('InsertStmt' in node) return insertOf(binding, node.InsertStmt);
  if ('UpdateStmt' in node) return { kind: 'write', write: bindChange(binding, node.UpdateStmt, 'update', whereRule) };
  if ('DeleteStmt' in node) return { kind: 'write', write: bindChange(binding, node.DeleteStmt, 'delete', whereRule) };
  return { kind: 'schema', node, binding };
}

function insertOf(binding: Binding, statement: InsertStmt): Action {
  const [name, [column] = []] = [tableNameOf(binding, statement.relation), statement.cols];
  const isDocument =
    column !== undefined && 'ResTarget' in column && binding.parsed.string(column.ResTarget.name) === WHOLE_DOCUMENT;
  if (!isDocument || binding.catalog.find(name) !== undefined) {
    return { kind: 'write', write: bindInsert(binding, statement) };
  }
  const missing = documentsNamed(name.text);
  return { kind: 'write', write: bindInsert(binding, statement, schemaOf(missing)), missing };
}
