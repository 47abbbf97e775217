/** Finds the operator or function that a name means for the types of its arguments. Names are in lower case. */
import { ShardwellError } from '../../base/errors.js';
import { parseFieldSpec } from '../../catalog/field-spec.js';
import { type Signature, type SqlType, type Surroundings, type TableFunction, TEXT } from '../values/types.js';
import { AGGREGATE_NAMES } from './aggregates.js';
import { ARITHMETIC_OPERATORS } from './arithmetic.js';
import { ARRAY_CONCATENATION, ARRAY_FUNCTIONS, ARRAY_OPERATORS } from './array-functions.js';
import { DATE_FUNCTIONS, DATE_OPERATORS } from './date-functions.js';
import type { Library } from './forms.js';
import { JSON_CONCATENATION, JSON_FUNCTIONS, JSON_OPERATORS } from './json-functions.js';
import { LOCK_FUNCTIONS } from './lock-functions.js';
import { NUMBER_FUNCTIONS } from './number-functions.js';
import { Overloads } from './overloads.js';
import { PATTERN_FUNCTIONS, PATTERN_OPERATORS } from './patterns.js';
import { TABLE_FUNCTIONS } from './table-functions.js';
import { TEXT_CONCATENATION, TEXT_FUNCTIONS } from './text-functions.js';

const UUID: SqlType = { kind: 'stored', field: parseFieldSpec('uuid:uuid', 0) };

/** The cell of a version 4 UUID. */
function randomUuid(surroundings: Surroundings): string {
  const bytes = surroundings.randomBytes(16);
  bytes[6] = 0x40 | (bytes[6] & 0x0f);
  bytes[8] = 0x80 | (bytes[8] & 0x3f);
  return bytes.toString('latin1');
}

const SERVER_FUNCTIONS: Library = {
  gen_random_uuid: [
    { parameters: [], result: UUID, varies: 'volatile', apply: (_values, surroundings) => randomUuid(surroundings) },
  ],
  current_database: [{ parameters: [], result: TEXT, varies: 'statement', apply: (_values, { database }) => database }],
};

const operators = new Overloads<Signature>('operator', [
  ARITHMETIC_OPERATORS,
  DATE_OPERATORS,
  PATTERN_OPERATORS,
  JSON_OPERATORS,
  ARRAY_OPERATORS,
  { '||': [ARRAY_CONCATENATION, JSON_CONCATENATION, TEXT_CONCATENATION] },
]);
const functions = new Overloads<Signature>('function', [
  TEXT_FUNCTIONS,
  PATTERN_FUNCTIONS,
  NUMBER_FUNCTIONS,
  DATE_FUNCTIONS,
  JSON_FUNCTIONS,
  ARRAY_FUNCTIONS,
  LOCK_FUNCTIONS,
  SERVER_FUNCTIONS,
]);
const tableFunctions = new Overloads<TableFunction>('function', [TABLE_FUNCTIONS]);

export function resolveOperator(name: string, types: readonly SqlType[]): Signature {
  return operators.resolve(name, types);
}

export function resolveFunction(name: string, types: readonly SqlType[]): Signature {
  if (tableFunctions.has(name)) {
    throw new ShardwellError(
      'unsupported',
      `${name} gives rows, so it must stand in FROM`,
      `SELECT * FROM ${name}(...)`,
    );
  }
  return functions.resolve(name, types, AGGREGATE_NAMES);
}

export function resolveTableFunction(name: string, types: readonly SqlType[]): TableFunction | undefined {
  return tableFunctions.has(name) ? tableFunctions.resolve(name, types) : undefined;
}
