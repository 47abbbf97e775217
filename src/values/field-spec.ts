/** Field specs: `name:type[:size][:modifier][:nullable|:not_null]`. */
import { didYouMean, excerpt, ShardwellError } from './errors.js';
import { checkFieldName, checkName } from './names.js';
import { checkTextLength, type Field, type Fill, isText, isTypeName, TYPES } from './types.js';

const MAX_VARCHAR_BYTES = 65535;
const MAX_PRECISION = 38;
const MAX_SCALE = 18;
const DEFAULT_SCALE = 2;
const UUID_CHARACTERS = 36;

type Shape = Pick<Field, 'type' | 'length' | 'scale'>;

export function parseFieldSpec(spec: string, id: number): Field {
  const [name, typeName = '', ...rest] = spec.split(':');
  checkFieldName(name);
  const shape = takeShape(spec, typeName, rest);
  const presence = takePresence(rest);
  const fill = rest.length === 0 ? undefined : parseFill(spec, rest.join(':'));
  const field: Field = { id, name, ...shape, presence, fill };
  if (fill !== undefined) checkFill(spec, field, fill);
  return field;
}

function badSpec(spec: string, problem: string, hint?: string): ShardwellError {
  return new ShardwellError('invalid_schema', `Invalid field [${excerpt(spec)}]: ${problem}`, hint);
}

/** Removes the type's own parameter from `rest`. */
function takeShape(spec: string, type: string, rest: string[]): Shape {
  if (type === 'currency') return { type: 'numeric', length: 19, scale: 4 };
  if (!isTypeName(type)) {
    const names = [...Object.keys(TYPES), 'currency'];
    throw badSpec(spec, `the type must be one of ${names.join(', ')}`, didYouMean(type, names));
  }
  if (type === 'varchar') {
    const size = rest.shift() ?? '';
    const length = /^\d+$/.test(size) ? Number(size) : 0;
    if (length < 1 || length > MAX_VARCHAR_BYTES) {
      throw badSpec(spec, `write varchar:N, N from 1 to ${MAX_VARCHAR_BYTES}`);
    }
    return { type, length, scale: 0 };
  }
  if (type !== 'numeric') return { type, length: 0, scale: 0 };
  const [, precision = '0', scale = DEFAULT_SCALE] = /^(\d+)(?:,(\d+))?$/.exec(rest.shift() ?? '') ?? [];
  if (Number(precision) < 1 || Number(precision) > MAX_PRECISION || Number(scale) > MAX_SCALE) {
    throw badSpec(spec, `write numeric:P,S, P from 1 to ${MAX_PRECISION} and S up to ${MAX_SCALE}`);
  }
  return { type, length: Number(precision), scale: Number(scale) };
}

function takePresence(rest: string[]): Field['presence'] {
  const last = rest.at(-1);
  if (last !== 'nullable' && last !== 'not_null') return 'plain';
  rest.pop();
  return last;
}

function parseFill(spec: string, modifier: string): Fill {
  if (modifier === 'auto_create' || modifier === 'auto_update') return { kind: modifier };
  if (!modifier.startsWith('default=')) {
    const hint = didYouMean(modifier, ['auto_create', 'auto_update', 'default=', 'nullable', 'not_null']);
    throw badSpec(spec, `unknown modifier "${excerpt(modifier)}"`, hint);
  }
  const text = modifier.slice('default='.length);
  const [, generator, argument] = /^(seq|uuid|random)\((.*)\)$/s.exec(text) ?? [];
  if (generator === undefined) return { kind: 'literal', text };
  if (generator === 'seq') return { kind: 'sequence', name: argument };
  if (generator === 'uuid' && argument === '') return { kind: 'uuid' };
  if (generator === 'random' && /^[1-9]\d*$/.test(argument)) return { kind: 'random', bytes: Number(argument) };
  throw badSpec(spec, 'write uuid(), or random(N) with N above 0');
}

/** A default that could never be stored is refused now, not at the first insert. */
function checkFill(spec: string, field: Field, fill: Fill): void {
  const { family, parse } = TYPES[field.type];
  if (fill.kind === 'literal') {
    const bytes = Buffer.from(fill.text);
    if (isText(field)) checkTextLength(field, bytes.length);
    else if (bytes.length > 0) parse(field, bytes, 0, bytes.length);
  } else if (fill.kind === 'sequence') {
    checkName('sequence', fill.name);
    if (family !== 'number' && family !== 'text') throw badSpec(spec, 'a sequence needs a number or varchar field');
  } else if (fill.kind === 'uuid' || fill.kind === 'random') {
    const needed = fill.kind === 'uuid' ? UUID_CHARACTERS : 2 * fill.bytes;
    if (!isText(field) || field.length < needed) throw badSpec(spec, `this default needs varchar:${needed} or wider`);
  } else if (family !== 'date' && family !== 'datetime') {
    throw badSpec(spec, `${fill.kind} needs a date or datetime field`);
  }
}

/** The modifier as it was declared, without `default=`. */
export function describeFill(fill: Fill): string {
  switch (fill.kind) {
    case 'literal':
      return fill.text;
    case 'sequence':
      return `seq(${fill.name})`;
    case 'uuid':
      return 'uuid()';
    case 'random':
      return `random(${fill.bytes})`;
    default:
      return fill.kind;
  }
}
