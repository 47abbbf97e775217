/** Which records a page shows. All of it is in the page's address. */
import { fieldNamed, type Schema } from '../api/catalog.js';
import type { Target } from '../api/identity.js';
import { type JsonObject, parseJson, type Sendable } from '../api/json.js';
import { Problem } from '../api/problem.js';
import { ask } from '../api/session.js';
import { addressOf } from '../router.js';
import { PAGE_ROWS } from '../widgets/table.js';

export interface Filter {
  readonly field: string;
  readonly op: string;
  readonly value: string;
}

export interface View {
  readonly filters: readonly Filter[];
  /** Without it, the order is the key's. */
  readonly sort: string | undefined;
  readonly isDescending: boolean;
  readonly offset: number;
}

export interface Row {
  readonly key: string;
  readonly value: JsonObject;
}

export const takesValue = (op: string): boolean => op !== 'exists' && op !== 'nexists';

export function readView(parameters: URLSearchParams): View {
  const [ops, values] = [parameters.getAll('op'), parameters.getAll('value')];
  return {
    filters: parameters
      .getAll('field')
      .map((field, place) => ({ field, op: ops[place] ?? 'eq', value: values[place] ?? '' })),
    sort: parameters.get('sort') ?? undefined,
    isDescending: parameters.get('order') === 'desc',
    offset: Number(parameters.get('offset') ?? 0),
  };
}

export function addressOfView(target: Target, { filters, sort, isDescending, offset }: View): string {
  return addressOf('records', {
    ...target,
    field: filters.map(({ field }) => field),
    op: filters.map(({ op }) => op),
    value: filters.map(({ value }) => value),
    sort,
    order: isDescending ? 'desc' : undefined,
    offset: offset === 0 ? undefined : String(offset),
  });
}

function criterionOf(schema: Schema, { field, op, value }: Filter): Sendable {
  if (!takesValue(op)) return { field, op };
  // For a whole JSON field, the server would take what was typed for a JSON string.
  const isJson = fieldNamed(schema, field)?.type === 'json' && (op === 'eq' || op === 'neq');
  return { field, op, value: isJson ? parseJson(value) : value };
}

export async function findRows(schema: Schema, view: View): Promise<{ rows: Row[]; total: number }> {
  const { target, primaryKey } = schema;
  if (!Number.isSafeInteger(view.offset)) throw new Problem('The offset in this address is not a whole number');
  // The fields of a primary key sort by their types; the key itself is a text, where 10 comes before 2.
  const keyOrder = primaryKey.length > 0 ? primaryKey : ['key'];
  const order = view.sort === undefined ? keyOrder : [view.sort];
  const reply = await ask('find', {
    ...target,
    criteria: view.filters.map((filter) => criterionOf(schema, filter)),
    order_by: order.map((name) => `${name}:${view.isDescending ? 'desc' : 'asc'}`),
    offset: view.offset,
    limit: PAGE_ROWS,
    total: true,
  });
  const rows = reply.at('rows').items.map((row) => ({ key: row.at('key').text, value: row.at('value').members }));
  return { rows, total: reply.at('total').number };
}
