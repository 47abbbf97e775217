/** Field specs: `name:type[:size][[]][:modifier][:nullable|:not_null]`. */
import { parseCell } from './cells.js';
import { didYouMean, excerpt, ShardwellError } from './errors.js';
import { checkLength, type Field, type Fill, type TypeName } from './field.js';
import { checkFieldName, checkName } from './names.js';
import { isText, TYPES } from './types.js';

const MAX_VARCHAR_BYTES = 65535;
const MAX_VALUE_BYTES = 4 * 2 ** 20;
const MAX_PRECISION = 38;
const MAX_SCALE = 18;
const MAX_DIMENSIONS = 65535;
const MAX_LABELS = 1024;
const MAX_LABEL_BYTES = 255;
const DEFAULT_SCALE = 2;
const UUID_CHARACTERS = 36;

/** The types of the base protocol, which have an empty value in place of NULL. */
const PLAIN_TYPES = ['varchar', 'int', 'short', 'byte', 'long', 'double', 'bool', 'numeric', 'date', 'datetime'];
const CLOCK_TYPES = ['date', 'datetime', 'datetimems', 'timestamp'];
const SPEC = /^([^:]*)(?::([^:([]*)(?:\(([^)]*)\)|:(\d+(?:,\d+)?))?(\[\])?(?::(.*))?)?$/s;

type Shape = Omit<Field, 'id' | 'name' | 'presence' | 'fill'>;

export function parseFieldSpec(spec: string, id: number): Field {
  const [, name = spec.split(':')[0], type = '', labels, size, brackets, tail] = SPEC.exec(spec) ?? [];
  checkFieldName(name);
  const single =
    type === 'enum' ? enumShape(spec, labels) : shapeOf(spec, labels === undefined ? type : `${type}()`, size);
  if (brackets !== undefined && TYPES[single.type].family === 'json') {
    throw badSpec(spec, 'an array holds single values; use json for anything deeper');
  }
  const shape = brackets === undefined ? single : listOf('array', single);
  const rest = tail?.split(':') ?? [];
  const presence = takePresence(rest) ?? usualPresence(shape);
  const fill = rest.length === 0 ? undefined : parseModifier(spec, rest.join(':'));
  const field: Field = { id, name, ...shape, presence, fill };
  if (fill !== undefined) checkFill(spec, field, fill);
  return field;
}

function badSpec(spec: string, problem: string, hint?: string): ShardwellError {
  return new ShardwellError('invalid_schema', `Invalid field [${excerpt(spec)}]: ${problem}`, hint);
}

function isDeclarable(name: string): name is TypeName {
  return Object.hasOwn(TYPES, name) && name !== 'array' && name !== 'variant';
}

function listOf(type: TypeName, element: Shape, dimensions?: number): Shape {
  return {
    type,
    length: MAX_VALUE_BYTES,
    scale: 0,
    element: { ...element, id: 0, name: '', presence: 'nullable' },
    dimensions,
  };
}

function shapeOf(spec: string, type: string, size: string | undefined): Shape {
  const sized = (most: number): number => {
    if (Number(size) >= 1 && Number(size) <= most) return Number(size);
    throw badSpec(spec, `write ${type}:N, N from 1 to ${most}`);
  };
  if (type === 'numeric') return numericShape(spec, size ?? '');
  if (type === 'vector') return listOf(type, shapeOf(spec, 'float', undefined), sized(MAX_DIMENSIONS));
  if (size !== undefined && type === 'varchar') return { type, length: sized(MAX_VARCHAR_BYTES), scale: 0 };
  if (size !== undefined && type === 'blob') return { type, length: sized(MAX_VALUE_BYTES), scale: 0 };
  if (!isDeclarable(type) && type !== 'currency') {
    const names = [...Object.keys(TYPES).filter(isDeclarable), 'currency'];
    throw badSpec(spec, `the type must be one of ${names.join(', ')}`, didYouMean(type, names));
  }
  if (size !== undefined) throw badSpec(spec, `${type} takes no size`);
  if (type === 'currency') return { type: 'numeric', length: 19, scale: 4 };
  if (type === 'point') return listOf(type, shapeOf(spec, 'double', undefined), 2);
  const { storage, family, size: bytes } = TYPES[type];
  if (['text', 'blob', 'json'].includes(family)) {
    return { type: family === 'text' ? 'text' : type, length: MAX_VALUE_BYTES, scale: 0 };
  }
  // An address is stored with one byte more than its size.
  return { type, length: storage === 'bytes' ? bytes + 1 : 0, scale: 0 };
}

function numericShape(spec: string, size: string): Shape {
  const [precision, scale = DEFAULT_SCALE] = size.split(',').map(Number);
  if (precision >= 1 && precision <= MAX_PRECISION && scale <= MAX_SCALE) {
    return { type: 'numeric', length: precision, scale };
  }
  throw badSpec(spec, `write numeric:P,S, P from 1 to ${MAX_PRECISION} and S up to ${MAX_SCALE}`);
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
  return PLAIN_TYPES.includes(type) ? 'plain' : 'nullable';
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

function describeShape({ type, length, scale, labels, element, dimensions }: Shape): string {
  if (type === 'array' && element !== undefined) return `${describeShape(element)}[]`;
  if (type === 'varchar' || (type === 'blob' && length < MAX_VALUE_BYTES)) return `${type}:${length}`;
  if (type === 'numeric') return `numeric:${length},${scale}`;
  if (type === 'vector') return `vector:${dimensions}`;
  return labels === undefined ? type : `enum(${labels.join(',')})`;
}

/** The spec that declares this field. */
export function describeSpec(field: Field): string {
  const { name, fill, presence } = field;
  const modifier = fill && (fill.kind.startsWith('auto_') ? '' : 'default=') + describeFill(fill);
  // A default that itself ends in ":nullable" must not be the end of the spec.
  const saysPresence = presence !== usualPresence(field) || /:(nullable|not_null)$/.test(modifier ?? '');
  return [name, describeShape(field), modifier, saysPresence && presence].filter(Boolean).join(':');
}
