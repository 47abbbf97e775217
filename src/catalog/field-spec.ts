/** Field specs: `name:type[:size][[]][:strict][:modifier][:nullable|:not_null]`. */

import { didYouMean, excerpt, ShardwellError } from '../base/errors.js';
import { checkFieldName, checkName } from '../base/names.js';
import { parseCell } from '../types/cells.js';
import { checkLength, type Field, type Fill, MAX_VALUE_BYTES, type Shape, type TypeName } from '../types/field.js';
import { isText, isTypeName, TYPES } from '../types/types.js';

const MAX_LABELS = 1024;
const MAX_LABEL_BYTES = 255;
const UUID_CHARACTERS = 36;

const CURRENCY: Shape = { type: 'numeric', length: 19, scale: 4 };
const CLOCK_TYPES = ['date', 'datetime', 'datetimems', 'timestamp'];
const SPEC = /^([^:]*)(?::([^:([]*)(?:\(([^)]*)\)|:(\d+(?:,\d+)?))?(\[\])?(:strict)?(?::(.*))?)?$/s;

export function parseFieldSpec(spec: string, id: number): Field {
  const [, name = spec.split(':')[0], type = '', labels, size, brackets, strict, tail] = SPEC.exec(spec) ?? [];
  checkFieldName(name);
  const single =
    type === 'enum' ? enumShape(spec, labels) : shapeOf(spec, labels === undefined ? type : `${type}()`, size);
  if (brackets !== undefined && TYPES[single.type].family === 'json') {
    throw badSpec(spec, 'an array holds single values; use json for anything deeper');
  }
  const lenient = brackets === undefined ? single : arrayShape(single);
  const shape = strict === undefined ? lenient : madeStrict(lenient);
  const rest = tail?.split(':') ?? [];
  const presence = takePresence(rest) ?? usualPresence(shape);
  const fill = rest.length === 0 ? undefined : parseModifier(spec, rest.join(':'));
  const field: Field = { id, name, ...shape, presence, fill };
  if (fill !== undefined) checkFill(spec, field, fill);
  return field;
}

/** A text or a blob is never rounded or cut anyway, and nor is an untyped value. */
export function madeStrict<Given extends Shape>(shape: Given): Given {
  const { type, length, element, isUntyped } = shape;
  if (TYPES[type].empty === '' || isUntyped) return shape;
  return {
    ...shape,
    ...(type === 'numeric' && { bound: length }),
    ...(type === 'array' && element !== undefined && { element: madeStrict(element) }),
    isStrict: true,
  };
}

function badSpec(spec: string, problem: string, hint?: string): ShardwellError {
  return new ShardwellError('invalid_schema', `Invalid field [${excerpt(spec)}]: ${problem}`, hint);
}

function isDeclarable(name: string): name is TypeName {
  return isTypeName(name) && name !== 'array' && name !== 'variant';
}

function arrayShape(single: Shape): Shape {
  const element: Field = { ...single, id: 0, name: '', presence: 'nullable' };
  return { type: 'array', length: MAX_VALUE_BYTES, scale: 0, element };
}

function shapeOf(spec: string, type: string, size: string | undefined): Shape {
  if (!isDeclarable(type) && type !== 'currency') {
    const names = [...Object.keys(TYPES).filter(isDeclarable), 'currency'];
    throw badSpec(spec, `the type must be one of ${names.join(', ')}`, didYouMean(type, names));
  }
  const sizing = type === 'currency' ? undefined : TYPES[type].sizing;
  if (sizing === undefined && size !== undefined) throw badSpec(spec, `${type} takes no size`);
  if (type === 'currency') return CURRENCY;
  const sized = sizing?.shapeOf(size?.split(',').map(Number) ?? []);
  if (sizing !== undefined && sized === undefined) throw badSpec(spec, sizing.usage);
  return { type, length: TYPES[type].maxBytes, scale: 0, ...sized };
}

function enumShape(spec: string, listed = ''): Shape {
  const labels = listed.split(',').map((label) => label.trim());
  const fits = (label: string): boolean => label !== '' && Buffer.byteLength(label) <= MAX_LABEL_BYTES;
  if (labels.length <= MAX_LABELS && labels.every(fits) && new Set(labels).size === labels.length) {
    return { type: 'enum', length: 0, scale: 0, labels };
  }
  throw badSpec(spec, `write enum(a,b), with up to ${MAX_LABELS} different labels of 1 to ${MAX_LABEL_BYTES} bytes`);
}

function usualPresence({ type }: Shape): Field['presence'] {
  return TYPES[type].isBase ? 'plain' : 'nullable';
}

function takePresence(rest: string[]): Field['presence'] | undefined {
  const last = rest.at(-1);
  if (last !== 'nullable' && last !== 'not_null') return undefined;
  rest.pop();
  return last;
}

function parseModifier(spec: string, modifier: string): Fill {
  if (modifier === 'auto_create' || modifier === 'auto_update') return { kind: modifier };
  if (!modifier.startsWith('default=')) {
    const hint = didYouMean(modifier, ['auto_create', 'auto_update', 'default=', 'strict', 'nullable', 'not_null']);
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
export function checkFill(spec: string, field: Field, fill: Fill): void {
  if (fill.kind === 'literal') {
    const cell = fill.text === '' ? null : parseCell(field, fill.text);
    if (typeof cell === 'string') checkLength(field, cell.length);
  } else if (fill.kind === 'sequence') {
    checkName('sequence', fill.name);
    if (TYPES[field.type].family !== 'number' && !isText(field)) {
      throw badSpec(spec, 'a sequence needs a number or varchar field');
    }
  } else if (fill.kind === 'uuid' || fill.kind === 'random') {
    const needed = fill.kind === 'uuid' ? UUID_CHARACTERS : 2 * fill.bytes;
    if (field.type !== fill.kind && (!isText(field) || field.length < needed)) {
      throw badSpec(spec, `this default needs varchar:${needed} or wider`);
    }
  } else if (!CLOCK_TYPES.includes(field.type)) {
    throw badSpec(spec, `${fill.kind} needs one of ${CLOCK_TYPES.join(', ')}`);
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

function describeShape(shape: Shape): string {
  const { type, labels, element } = shape;
  if (type === 'array' && element !== undefined) return `${describeShape(element)}[]`;
  if (labels !== undefined) return `enum(${labels.join(',')})`;
  const sizes = TYPES[type].sizing?.sizesOf(shape) ?? [];
  return sizes.length === 0 ? type : `${type}:${sizes}`;
}

/** The spec that declares this field. */
export function describeSpec(field: Field): string {
  const { name, fill, presence } = field;
  const modifier = fill && (fill.kind.startsWith('auto_') ? '' : 'default=') + describeFill(fill);
  // A default that itself ends in ":nullable" must not be the end of the spec.
  const saysPresence = presence !== usualPresence(field) || /:(nullable|not_null)$/.test(modifier ?? '');
  return [name, describeShape(field), field.isStrict && 'strict', modifier, saysPresence && presence]
    .filter(Boolean)
    .join(':');
}
