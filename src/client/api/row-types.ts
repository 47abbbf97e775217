/** The types of a table's rows, as they follow from a schema, and of what can be asked about them. */

/** Each field's declaration without its name, such as `'varchar:40'` or `'long:not_null'`. */
export type Schema = Readonly<Record<string, string>>;

export type Json = null | boolean | number | bigint | string | Json[] | { [name: string]: Json };
/** All the digits of a decimal, such as `'120.50'`. */
export type Decimal = `${number}`;

interface ValueByType {
  varchar: string;
  text: string;
  byte: number;
  tinyint: number;
  short: number;
  int: number;
  long: bigint;
  float: number;
  double: number;
  numeric: Decimal;
  decimal: Decimal;
  currency: Decimal;
  bool: boolean;
  date: string;
  datetime: string;
  datetimems: string;
  timestamp: Date;
  time: string;
  timeus: string;
  interval: string;
  uuid: string;
  ip: string;
  ipv4: string;
  ipv6: string;
  blob: Uint8Array;
  json: Json;
  point: [number, number];
  vector: number[];
}

type TypeName = keyof ValueByType;
/** The base types that hold an empty value in place of NULL. A `varchar` is one only with its length. */
type NeverNull = 'byte' | 'short' | 'int' | 'long' | 'double' | 'numeric' | 'currency' | 'bool';
type Labels<List extends string> = List extends `${infer Label},${infer Rest}` ? Label | Labels<Rest> : List;
type NameOf<Spec extends string> = Spec extends `${infer Name}:${string}` ? Name : Spec;
type Single<Spec extends string> = Spec extends `enum(${infer List})${string}`
  ? Labels<List>
  : Spec extends `timestamp:${4 | 5 | 6}${string}`
    ? string
    : NameOf<Spec> extends infer Name extends TypeName
      ? ValueByType[Name]
      : unknown;
type ElementOf<Spec extends string> = Spec extends `${infer Element}[]${string}`
  ? Element extends `${string}=${string}`
    ? never
    : Element
  : never;
type NullOf<Spec extends string> = Spec extends `${string}:not_null`
  ? never
  : Spec extends `${string}:nullable`
    ? null
    : [ElementOf<Spec>] extends [never]
      ? Spec extends NeverNull | `${NeverNull}:${string}` | `varchar:${1 | 2 | 3 | 4 | 5 | 6 | 7 | 8 | 9}${string}`
        ? never
        : null
      : null;

export type ValueOf<Spec extends string> = string extends Spec
  ? unknown
  : ([ElementOf<Spec>] extends [never] ? Single<Spec> : (Single<ElementOf<Spec>> | null)[]) | NullOf<Spec>;

export type RowOf<Fields extends Schema> = { -readonly [Name in keyof Fields]: ValueOf<Fields[Name]> };

/** What may be sent for a value of a type. */
export type Given<Value> = Value extends bigint
  ? bigint | number
  : Value extends Decimal
    ? string | number | bigint
    : Value extends Date
      ? Date | number | string
      : Value extends [unknown, unknown]
        ? Readonly<Value>
        : Value extends (infer Element)[]
          ? readonly Given<Element>[]
          : Value;

export type FieldOf<Row> = keyof Row & string;
/** A field, the record's key, or a path into a field. */
export type Operand<Row> = FieldOf<Row> | 'key' | `${FieldOf<Row>}.${string}`;

export type NewRow<Row> = { readonly [Name in keyof Row]?: Given<Row[Name]> | null | undefined };

export type Changes<Row> = {
  readonly [Name in keyof Row]?:
    | NewRow<Row>[Name]
    | ([Extract<Row[Name], number | bigint | Decimal>] extends [never]
        ? unknown extends Row[Name]
          ? unknown
          : never
        : { readonly $incr: number | bigint | string });
};

type TextOperator =
  'like' | 'ilike' | 'contains' | 'icontains' | 'starts' | 'istarts' | 'ends' | 'iends' | 'regex' | 'glob';

/** All that are given must hold. */
export type Tests<Value> = { readonly [Name in 'eq' | 'neq']?: Value | null } & {
  readonly [Name in 'lt' | 'lte' | 'gt' | 'gte']?: Value;
} & { readonly [Name in 'in' | 'nin']?: readonly Value[] } & {
  readonly [Name in TextOperator | `not_${TextOperator}` | 'in_cidr']?: string;
} & { readonly between?: readonly [Value, Value]; readonly has?: unknown; readonly has_any?: readonly unknown[] };

type Condition<Value> = Value | null | Tests<Value>;

export type Where<Row> = {
  readonly [Name in Operand<Row>]?: Name extends keyof Row ? Condition<Given<NonNullable<Row[Name]>>> : unknown;
} & {
  readonly $and?: readonly Where<Row>[];
  readonly $or?: readonly Where<Row>[];
  readonly $not?: Where<Row>;
};

/** Criteria as the protocol has them. */
export type Criterion<Row> =
  | {
      readonly field: Operand<Row> | `${FieldOf<Row>}+${string}`;
      readonly op?: string;
      readonly value?: unknown;
      readonly value2?: unknown;
      readonly ignore_case?: boolean;
    }
  | { readonly and: readonly Criterion<Row>[] }
  | { readonly or: readonly Criterion<Row>[] }
  | { readonly not: Criterion<Row> };

export type Criteria<Row> = Where<Row> | readonly Criterion<Row>[];

type Descending<Name extends string> = Name | `${Name}:asc` | `${Name}:desc`;
export type OrderBy<Name extends string> = Descending<Name> | readonly Descending<Name>[];

export type Aggregate<Row> =
  | 'count'
  | { [Name in 'count' | 'sum' | 'avg' | 'min' | 'max']: { readonly [Only in Name]: Operand<Row> } }[
      | 'count'
      | 'sum'
      | 'avg'
      | 'min'
      | 'max'];

type ValueAt<Row, Name> = Name extends keyof Row ? Row[Name] : unknown;

type SumOf<Value> = Value extends boolean ? number : Value;

export type ResultOf<Row, Asked> = Asked extends 'count' | { count: unknown }
  ? number
  : Asked extends { avg: infer Name }
    ? ([Extract<ValueAt<Row, Name>, bigint | Decimal>] extends [never] ? number : Decimal) | null
    : Asked extends { sum: infer Name }
      ? SumOf<ValueAt<Row, Name>> | null
      : Asked extends { min: infer Name } | { max: infer Name }
        ? ValueAt<Row, Name> | null
        : never;
