/** What the names in an expression can mean at one place of a statement. */

import type { Node, SelectStmt, SubLink, WindowDef } from 'libpg-query';
import { excerpt, ShardwellError } from '../../base/errors.js';
import { type Catalog, unknownColumn } from '../catalog.js';
import { columnOf } from '../plan/expressions.js';
import type {
  AggregateCall,
  ColumnId,
  Expression,
  OutputColumn,
  Plan,
  Query,
  ScanPlan,
  WindowCall,
} from '../plan/plan.js';
import { RECORD_KEY } from '../text/dialects.js';
import { invalidSql } from '../text/errors.js';
import { allNamed, hintOf, type Name, oneNamed } from '../text/names.js';
import type { Parsed } from '../text/postgres.js';
import { ANY, type SqlType } from '../values/types.js';
import { QuotedTexts } from './quoted-texts.js';

export interface ScopeColumn {
  readonly name: string;
  readonly isRest?: boolean | undefined;
  /** Asking for it makes a scan read it. */
  readonly use: () => Expression;
}

/** A table, or whatever stands in FROM under one name. */
export interface Source {
  readonly name: string;
  readonly columns: readonly ScopeColumn[];
  /** The columns that determine all others. */
  readonly key?: readonly ScopeColumn[] | undefined;
  readonly recordKey?: ScopeColumn | undefined;
  /** Of a stored table. */
  readonly scan?: ScanPlan | undefined;
  readonly isSubquery?: boolean;
}

export interface Relation {
  readonly plan: Plan;
  readonly sources: readonly Source[];
  /** Those that need no table before them, in the order of `*`. */
  readonly columns: readonly ScopeColumn[];
}

export interface ParameterType {
  readonly type: SqlType;
  readonly isList: boolean;
}

/** What all parts of one statement share. */
export class Binding {
  /** What each subquery that has been bound would be called as a column of a result. */
  readonly subqueryNames = new Map<SubLink, string>();
  /** The first table whose rows a FOR UPDATE locks. */
  lockedTableId: number | undefined;
  #lastId = 0;

  /** `bindQuery` is passed in, since queries and expressions contain each other. */
  constructor(
    readonly parsed: Parsed,
    readonly catalog: Catalog,
    readonly parameters: readonly ParameterType[],
    readonly bindQuery: (statement: SelectStmt, outer: Scope) => Query,
    readonly quotedTexts = new QuotedTexts(parsed),
  ) {}

  newId(): ColumnId {
    return ++this.#lastId;
  }

  newColumn({ name, type, isRest }: Omit<OutputColumn, 'id'>): OutputColumn {
    return { id: this.newId(), name, type, isRest };
  }

  get top(): Scope {
    return new Scope(this, undefined, { sources: [], columns: [] });
  }
}

/** Where the calls of one SELECT gather, in the clauses that may have them. */
export interface Calls {
  readonly aggregates?: AggregateCall[] | undefined;
  /** Whether a column is one of this SELECT's own FROM. */
  readonly isOwn?: ((id: ColumnId) => boolean) | undefined;
  readonly windows?: WindowCall[] | undefined;
  readonly namedWindows?: readonly WindowDef[] | undefined;
}

export interface NamedQuery {
  readonly name: string;
  readonly use: () => Query;
}

export class Scope {
  constructor(
    readonly binding: Binding,
    readonly outer: Scope | undefined,
    readonly relation: Omit<Relation, 'plan'>,
    readonly calls: Calls = {},
    readonly queries: readonly NamedQuery[] = [],
  ) {}

  inner(relation: Omit<Relation, 'plan'>, queries: readonly NamedQuery[] = []): Scope {
    return new Scope(this.binding, this, relation, {}, queries);
  }

  withCalls(calls: Calls): Scope {
    return new Scope(this.binding, this.outer, this.relation, calls, this.queries);
  }

  query(name: Name): NamedQuery | undefined {
    return oneNamed(this.queries, name, (query) => query.name) ?? this.outer?.query(name);
  }

  source(name: Name): Source {
    const source = this.#findSource(name);
    if (source !== undefined) return source;
    const known = this.#chain.flatMap(({ relation }) => relation.sources.map((other) => other.name));
    throw new ShardwellError(
      'object_not_found',
      `Table [${excerpt(name.text)}] is not in FROM`,
      hintOf(name, 'tables there', known),
    );
  }

  /** The calls of the innermost SELECT that has one of the columns, and may have aggregates at this place. */
  callsOwning(ids: readonly ColumnId[]): Calls | undefined {
    return this.#chain.map(({ calls }) => calls).find(({ isOwn }) => isOwn !== undefined && ids.some(isOwn));
  }

  isDeclared(name: Name): boolean {
    return this.#chain.some(({ relation }) => allNamed(relation.columns, name, nameOf).length > 0);
  }

  /** `column`, `table.column`, and after either a path into JSON. A name that nothing declares may be a document's. */
  resolve(names: readonly Name[]): Expression {
    const [first, second] = names;
    if (first.text === RECORD_KEY) return this.#recordKey();
    const source = second === undefined ? undefined : this.#findSource(first);
    const [levels, rest] =
      source === undefined
        ? [this.#chain.map(({ relation }) => relation.columns), names]
        : [[source.columns], names.slice(1)];
    for (const columns of levels) {
      const column = oneNamed(columns, rest[0], nameOf);
      if (column !== undefined) return memberOf(column.use(), rest.slice(1));
    }
    const documents =
      levels.map((columns) => columns.filter(({ isRest }) => isRest)).find(({ length }) => length > 0) ?? [];
    if (documents.length === 1) return memberOf(documents[0].use(), rest);
    if (documents.length > 1) {
      throw invalidSql(`[${excerpt(rest[0].text)}] could be a member of several documents`, 'Put its table before it.');
    }
    if (source === undefined && second !== undefined) this.source(first);
    throw unknownColumn(rest[0], levels.flat().map(nameOf), source?.name);
  }

  #recordKey(): Expression {
    const [{ recordKey, name }] = this.relation.sources;
    if (recordKey === undefined) throw invalidSql(`Table [${name}] has no primary key`, 'Use SELECT with WHERE.');
    return recordKey.use();
  }

  #findSource(name: Name): Source | undefined {
    return this.#chain.reduce<Source | undefined>(
      (found, { relation }) => found ?? oneNamed(relation.sources, name, nameOf),
      undefined,
    );
  }

  get #chain(): Scope[] {
    return this.outer === undefined ? [this] : [this, ...this.outer.#chain];
  }
}

function nameOf({ name }: { readonly name: string }): string {
  return name;
}

export function memberOf(holder: Expression, names: readonly Name[]): Expression {
  const path = names.map(({ text }) => text);
  if (path.length === 0) return holder;
  if (holder.kind === 'member') return { ...holder, path: [...holder.path, ...path] };
  if (holder.type.kind === 'json' || holder.type.kind === 'any') {
    return { kind: 'member', type: ANY, path, operands: [holder] };
  }
  throw new ShardwellError('type_mismatch', `Only JSON has members, such as [${excerpt(path[0])}]`);
}

export function scopeColumnsOf(columns: readonly OutputColumn[]): ScopeColumn[] {
  return columns.map((column) => ({ name: column.name, isRest: column.isRest, use: () => columnOf(column) }));
}

export function selectOf(node: Node | undefined): SelectStmt {
  if (node !== undefined && 'SelectStmt' in node) return node.SelectStmt;
  throw new ShardwellError('unsupported', 'A write within a query is not supported');
}
