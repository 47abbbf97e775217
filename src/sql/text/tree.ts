/** The parser accepts all of PostgreSQL. These refuse, by name, each part of a tree that nothing here would read. */

import type { Node } from 'libpg-query';
import { unsupported } from './errors.js';

const SQL_NAMES = new Map(
  Object.entries({
    intoClause: 'SELECT INTO',
    schemaname: 'A name with a schema or database',
    catalogname: 'A name with a schema or database',
    agg_within_group: 'WITHIN GROUP',
    func_variadic: 'VARIADIC',
    search_clause: 'SEARCH in a WITH',
    cycle_clause: 'CYCLE',
    useOp: 'ORDER BY USING',
    inhRelations: 'INHERITS',
    partspec: 'PARTITION BY',
    options: 'WITH (options)',
    collClause: 'COLLATE',
    collation: 'COLLATE',
    CollateClause: 'COLLATE',
    whereClause: 'WHERE in this place',
    indexIncludingParams: 'INCLUDE',
    nulls_not_distinct: 'NULLS NOT DISTINCT',
    deferrable: 'DEFERRABLE',
    skip_validation: 'NOT VALID',
    indirection: 'Assigning to a part of a column',
    is_slice: 'A slice of an array',
    GroupingSet: 'ROLLUP, CUBE or GROUPING SETS',
    GroupingFunc: 'GROUPING',
    RangeTableSample: 'TABLESAMPLE',
    RowExpr: 'A row value in this place',
    SetToDefault: 'DEFAULT in this place',
    NamedArgExpr: 'A named argument',
    TableLikeClause: 'LIKE in CREATE TABLE',
    CurrentOfExpr: 'WHERE CURRENT OF',
    tableSpaceName: 'TABLESPACE',
    tablespacename: 'TABLESPACE',
    tableSpace: 'TABLESPACE',
    opclass: 'An operator class',
    including: 'INCLUDE',
    bsval: 'A bit string',
  }),
);

function describe(key: string): string {
  return SQL_NAMES.get(key) ?? `"${key.replace(/(?<=[a-z])(?=[A-Z])|_/g, ' ').toLowerCase()}"`;
}

export function refuse(node: Node): never {
  throw unsupported(describe(Object.keys(node)[0]));
}

export function only<Part extends object>(part: Part, ...keys: (keyof Part)[]): Part {
  const known: readonly unknown[] = keys;
  for (const key of Object.keys(part)) if (key !== 'location' && !known.includes(key)) throw unsupported(describe(key));
  return part;
}

export function required<Part>(part: Part | undefined): Part {
  if (part === undefined) throw unsupported('This form');
  return part;
}

export function itemsOf(node: Node | undefined): Node[] {
  return node !== undefined && 'List' in node ? (node.List.items ?? []) : refuse(required(node));
}

/** The last part of the name of an operator, function or type, in lower case. */
export function builtInName(nodes: readonly Node[] | undefined): string {
  const parts = (nodes ?? []).map((node) => ('String' in node ? (node.String.sval ?? '') : refuse(node)));
  if (parts.length !== (parts[0] === 'pg_catalog' ? 2 : 1)) throw unsupported('A name with a schema or database');
  return parts[parts.length - 1];
}

export function locationOf(node: Node): number | undefined {
  const [part]: object[] = Object.values(node);
  return 'location' in part && typeof part.location === 'number' ? part.location : undefined;
}

/** Of a function that is written without brackets, or with just a precision in them. */
export function valueFunctionName(op: string | undefined): string {
  return required(op)
    .replace(/^SVFOP_|_N$/g, '')
    .toLowerCase();
}
