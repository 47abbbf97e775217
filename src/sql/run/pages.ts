/** Reads the pages of `exec/columns.ts` back into rows. */

import { isAscii } from 'node:buffer';
import { asBuffer, type ByteString } from '../../base/bytes.js';
import { type Exact, joinParts } from '../../base/numbers.js';
import type { ColumnPage } from '../../exec/columns.js';
import type { Field } from '../../types/field.js';
import { type OrderKind, orderKindOf } from '../../types/order.js';
import { isText } from '../../types/types.js';
import { valueReaderOf } from '../values/fields.js';
import type { Row, Value } from '../values/types.js';
import { freshRows } from './row-pool.js';

export interface PageColumn {
  readonly field: Field;
  /** It is left as the stored cell. */
  readonly isCell: boolean;
}

export class PageReader {
  /** Of the rows read so far, if the page has them. */
  readonly keys: ByteString[] = [];
  readonly #kinds: OrderKind[];
  readonly #readers: (((cell: Exact | ByteString) => Value) | undefined)[];
  readonly #text: ByteString;
  #rowsLeft: number;
  #at = 0;
  #textAt = 0;

  constructor(
    private readonly page: ColumnPage,
    columns: readonly PageColumn[],
  ) {
    const isPlainText = isAscii(page.text);
    this.#kinds = columns.map(({ field }) => orderKindOf(field));
    this.#readers = columns.map(({ field, isCell }) =>
      isCell || (isPlainText && isText(field)) ? undefined : valueReaderOf(field),
    );
    this.#text = asBuffer(page.text).toString('latin1');
    this.#rowsLeft = page.count;
  }

  /** None, at the end. */
  take(most: number, supply = freshRows): Row[] {
    const rows = supply(Math.min(most, this.#rowsLeft), this.#kinds.length);
    this.#rowsLeft -= rows.length;
    for (let place = 0; place < rows.length; place++) {
      this.#fill(rows[place]);
      if (this.page.isWhole) this.keys.push(this.#nextText(this.page.numbers[this.#at++]));
    }
    return rows;
  }

  #fill(row: Row): void {
    const { numbers } = this.page;
    const kinds = this.#kinds;
    for (let column = 0; column < kinds.length; column++) {
      const number = numbers[this.#at++];
      let cell: Exact | ByteString = number;
      if (Number.isNaN(number)) {
        row[column] = null;
        continue;
      }
      if (kinds[column] === 'text') cell = this.#nextText(number);
      else if (kinds[column] === 'integer') {
        // The runtime keeps a small integer without a heap cell only if it is made as one.
        if ((number | 0) === number) cell = number | 0;
        else if (Math.abs(number) > Number.MAX_SAFE_INTEGER) cell = joinParts(number, numbers[this.#at++]);
      }
      const read = this.#readers[column];
      row[column] = read === undefined ? cell : read(cell);
    }
  }

  #nextText(length: number): ByteString {
    this.#textAt += length;
    return this.#text.slice(this.#textAt - length, this.#textAt);
  }
}

/** Whole numbers by their value, before any other key by its bytes. */
export function compareKeys(left: ByteString, right: ByteString): number {
  const [isLeftWhole, isRightWhole] = [/^\d+$/.test(left), /^\d+$/.test(right)];
  if (isLeftWhole !== isRightWhole) return isLeftWhole ? -1 : 1;
  return (isLeftWhole ? left.length - right.length : 0) || (left < right ? -1 : 1);
}
