/** Which records a page shows. All of it is in the page's address. */
import { fieldNamed, type Schema } from '../api/catalog.js';
import type { Target } from '../api/identity.js';
import { type JsonObject, parseJson, type Sendable } from '../api/json.js';
import { Problem } from '../api/problem.js';
import { ask } from '../api/session.js';
import { addressOf } from '../router.js';
import { lastOffsetOf, PAGE_ROWS } from '../widgets/table.js';
import { countOf, findInKeyOrder, hasOnlyIntegerKeys, keyComparison } from './integer-keys.js';

const ORDERINGS = ['lt', 'lte', 'gt', 'gte'];
const LIST_ITEM = /\s*(?:"((?:[^"]|"")*)"\s*|([^\s,"][^,]*)),/gy;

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

/** The values of "is one of". Spaces around one do not count; one in double quotes, as in CSV, is kept as it is. */
export function listOf(text: string): string[] {
  const items = [...`${text},`.matchAll(LIST_ITEM)];
  if (items.reduce((length, [whole]) => length + whole.length, 0) <= text.length) {
    throw new Problem(`This is no list of values: ${text}`, {
      hint: 'Put commas between them, and double quotes around one that is empty or holds a comma: Oslo, "Bonn, DE".',
    });
  }
  return items.map(([, quoted, bare]) => quoted?.replaceAll('""', '"') ?? bare.trimEnd());
}

/** A key of one field is that field's value. */
export function soleKeyField({ primaryKey }: Schema): string | undefined {
  return primaryKey.length === 1 ? primaryKey[0] : undefined;
}

/** The names for the key, if it has no declared type. A field called `key` takes that name away from it. */
function untypedKeyNames(schema: Schema): string[] {
  if (fieldNamed(schema, 'key') !== undefined) return [];
  return schema.holdsDocuments ? ['key', '_id'] : schema.primaryKey.length === 0 ? ['key'] : [];
}

function comparesKey(schema: Schema, { field, op }: Filter): boolean {
  return ORDERINGS.includes(op) && untypedKeyNames(schema).includes(field);
}

function criterionOf(schema: Schema, hasIntegerKeys: boolean, filter: Filter): Sendable {
  const { field, op, value } = filter;
  if (!takesValue(op)) return { field, op };
  if (hasIntegerKeys && comparesKey(schema, filter)) return keyComparison(op, value);
  if (ORDERINGS.includes(op)) {
    const isKey = field === 'key' && fieldNamed(schema, field) === undefined;
    return { field: (isKey && soleKeyField(schema)) || field, op, value };
  }
  // For a whole JSON field, the server would take what was typed for a JSON string.
  const isJson = fieldNamed(schema, field)?.type === 'json';
  if (op === 'in') return { field, op, value: isJson ? parseJson(`[${value}]`) : listOf(value) };
  return { field, op, value: isJson && (op === 'eq' || op === 'neq') ? parseJson(value) : value };
}

export interface Found {
  readonly rows: Row[];
  readonly total: number;
  /** Less than was asked for, if the records end before that. */
  readonly offset: number;
  /** What keys without a declared type were compared as. */
  readonly keyKind: 'integer' | 'text' | undefined;
}

export async function findRows(schema: Schema, view: View): Promise<Found> {
  const { target, primaryKey } = schema;
  const { sort, isDescending } = view;
  if (!Number.isSafeInteger(view.offset)) throw new Problem('The offset in this address is not a whole number');
  const isUntyped = schema.recordCount > 0 && untypedKeyNames(schema).length > 0;
  const hasIntegerKeys =
    isUntyped &&
    (await hasOnlyIntegerKeys(
      schema,
      view.filters.some((filter) => comparesKey(schema, filter)),
    ));
  const criteria = view.filters.map((filter) => criterionOf(schema, hasIntegerKeys, filter));
  const total = await countOf(target, criteria);
  const window = { offset: view.offset < total ? view.offset : lastOffsetOf(total), limit: PAGE_ROWS };
  const order = sort !== undefined ? [sort] : primaryKey.length > 0 ? primaryKey : ['key'];
  const orderBy = order.map((name) => `${name}:${isDescending ? 'desc' : 'asc'}`);
  const found =
    hasIntegerKeys && sort === undefined
      ? await findInKeyOrder(target, { criteria, count: total, isDescending }, window)
      : (await ask('find', { ...target, criteria, order_by: orderBy, ...window })).items;
  const rows = found.map((row) => ({ key: row.at('key').text, value: row.at('value').members }));
  return { rows, total, offset: window.offset, keyKind: hasIntegerKeys ? 'integer' : isUntyped ? 'text' : undefined };
}
