/** The parameters that define an object, for the modes that make or change one. */

import { ShardwellError } from '../../../base/errors.js';
import { checkName } from '../../../base/names.js';
import { parseDecimal, scaleDecimal } from '../../../base/numbers.js';
import { fieldExists } from '../../../catalog/field-changes.js';
import { parseFieldSpec } from '../../../catalog/field-spec.js';
import { MAX_FIELDS, MAX_SPLITS, MIN_SPLITS } from '../../../catalog/table.js';
import type { Field, Fill } from '../../../types/field.js';
import { reportedSize } from '../../../types/types.js';
import { badParameter, missing, type Request } from '../request.js';

const UUID_BYTES = 36;
const MAX_TTL_SECONDS = 10_000_000_000;

export function fieldSpecsOf(request: Request): string[] {
  // Not as one text with commas, since `numeric:10,2` has one of its own.
  const specs = request.read('fields')?.peek() === 'array' ? request.list('fields') : undefined;
  if (specs === undefined) throw missing('Missing fields: give an array such as ["name:varchar:40","age:int"]');
  return specs;
}

export function parseNewFields(request: Request, existing: readonly Field[], firstId: number): Field[] {
  const specs = fieldSpecsOf(request);
  if (existing.length + specs.length > MAX_FIELDS) {
    throw new ShardwellError('invalid_schema', `An object has at most ${MAX_FIELDS} fields`);
  }
  const added = specs.map((spec, place) => parseFieldSpec(spec, firstId + place));
  const names = [...existing, ...added].map(({ name }) => name);
  const repeated = names.find((name, place) => names.indexOf(name) < place);
  if (repeated !== undefined) throw fieldExists(repeated);
  return added;
}

export function parseSplits(request: Request): number | undefined {
  const splits = request.integer('splits');
  if (splits === undefined || (splits >= MIN_SPLITS && splits <= MAX_SPLITS && (splits & (splits - 1)) === 0)) {
    return splits;
  }
  throw badParameter('splits', `a power of two from ${MIN_SPLITS} to ${MAX_SPLITS}`);
}

export function parseAutoKey(request: Request, maxKeyBytes: number, fallback?: string): Fill | undefined {
  const text = request.text('auto_key') || fallback;
  if (!text) return undefined;
  if (text === 'uuid' || text === 'uuid()') {
    if (maxKeyBytes < UUID_BYTES) throw badParameter('max_key', `at least ${UUID_BYTES} for a UUID`);
    return { kind: 'uuid' };
  }
  const [, name] = /^seq\((.*)\)$/s.exec(text) ?? [];
  if (name === undefined) throw badParameter('auto_key', '"uuid" or "seq(name)"');
  checkName('sequence', name);
  return { kind: 'sequence', name };
}

export function valueSize(fields: readonly Field[]): number {
  return fields.reduce((total, field) => total + reportedSize(field), 0);
}

/** In milliseconds; 0 is for ever. */
export function parseTtl(request: Request): number | undefined {
  const text = request.text('ttl_seconds');
  if (text === undefined) return undefined;
  const decimal = parseDecimal(text);
  const scaled = decimal && scaleDecimal(decimal, 3);
  if (
    scaled !== undefined &&
    scaled.floor === scaled.ceiling &&
    scaled.floor >= 0 &&
    scaled.floor <= 1000 * MAX_TTL_SECONDS
  ) {
    return Number(scaled.floor);
  }
  throw badParameter('ttl_seconds', `from 0, which is for ever, to ${MAX_TTL_SECONDS}, with at most 3 decimals`);
}
