/** The key of a record with a primary key: the text form of its one value, or a JSON array of those of several. */

import { cellAsText } from './cells.js';
import type { Cell, Field } from './field.js';

/** No cell is NULL. An untyped text is taken without its quotes, so that 1 and '1' are one key. */
export function keyTextOf(fields: readonly Field[], cells: readonly Cell[]): string {
  const texts = fields.map((field, part): string => {
    const text = cellAsText(field, cells[part]);
    return field.isUntyped && text.startsWith('"') ? JSON.parse(text) : text;
  });
  return texts.length === 1 ? texts[0] : JSON.stringify(texts);
}
