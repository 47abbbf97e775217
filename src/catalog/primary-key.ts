/** The key of a record with a primary key: the normal text of its one value, or a JSON array of those of several. */

import { bytesOf } from '../base/bytes.js';
import { excerpt, ShardwellError } from '../base/errors.js';
import { checkCharacters, withinDigits } from '../types/bounds.js';
import { cellAsText, parseCell } from '../types/cells.js';
import { type Cell, checkLength, type Field } from '../types/field.js';
import { isText, normalCell, TYPES } from '../types/types.js';

const INTEGER_TYPES = ['byte', 'tinyint', 'short', 'int', 'long'];

export function isInteger({ type }: Field): boolean {
  return INTEGER_TYPES.includes(type);
}

/** No cell is NULL. An untyped text is taken without its quotes, so that 1 and '1' are one key. */
export function keyTextOf(fields: readonly Field[], cells: readonly Cell[]): string {
  const texts = fields.map((field, part): string => {
    const text = cellAsText(field, normalCell(field, cells[part]));
    return field.isUntyped && text.startsWith('"') ? JSON.parse(text) : text;
  });
  return texts.length === 1 ? texts[0] : JSON.stringify(texts);
}

/** The inverse of `keyTextOf`. Any other spelling of the same values is refused, since it would be a second record. */
export function cellsOfKey(fields: readonly Field[], key: string): Cell[] {
  const texts = fields.length === 1 ? [key] : textsOfList(key);
  if (texts?.length !== fields.length) {
    throw badKey(fields, key, `it must be a JSON array of ${fields.length} strings`);
  }
  let cells: Cell[];
  try {
    cells = fields.map((field, part) => cellOfPart(field, texts[part]));
  } catch (error) {
    throw error instanceof ShardwellError && error.code !== 'internal_error'
      ? badKey(fields, key, error.message)
      : error;
  }
  const canonical = keyTextOf(fields, cells);
  if (canonical !== key) throw badKey(fields, key, `write it as ${excerpt(canonical)}`);
  return cells;
}

function badKey(fields: readonly Field[], key: string, problem: string): ShardwellError {
  const names = fields.map(({ name }) => name).join(', ');
  return new ShardwellError(
    'invalid_key',
    `The key "${excerpt(key)}" does not fit the primary key (${names}): ${problem}`,
  );
}

function textsOfList(key: string): string[] | undefined {
  try {
    const list: unknown = JSON.parse(key);
    return Array.isArray(list) && list.every((item) => typeof item === 'string') ? list : undefined;
  } catch {
    return undefined;
  }
}

function cellOfPart(field: Field, text: string): Cell {
  if (field.isUntyped) return parseCell(field, /^(0|-?[1-9]\d*)$/.test(text) ? text : JSON.stringify(text));
  if (text === '' && TYPES[field.type].empty !== '') {
    throw new ShardwellError('invalid_value', `Field [${field.name}] must have a value`);
  }
  const cell = parseCell(field, text);
  if (typeof cell !== 'string') return withinDigits(field, cell);
  if (isText(field)) checkCharacters(field, bytesOf(cell), 0, cell.length);
  checkLength(field, cell.length);
  return cell;
}

export function checkKeyField({ name, type, fill, isUntyped }: Field): void {
  if ((isUntyped || TYPES[type].family !== 'json') && fill?.kind !== 'auto_update') return;
  throw new ShardwellError(
    'invalid_schema',
    `Field [${name}] cannot be in a primary key, which holds single values that never change`,
  );
}
