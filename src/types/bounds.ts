/** The limits that SQL's declarations add to a field's type: see `Field.bound`. */

import { ShardwellError } from '../base/errors.js';
import { type Exact, formatScaled, POWERS_OF_TEN } from '../base/numbers.js';
import type { Field } from './field.js';

/** A character is a code point. */
export function checkCharacters({ name, bound }: Field, bytes: Buffer, start: number, end: number): void {
  if (bound === undefined || end - start <= bound) return;
  let characters = 0;
  for (let at = start; at < end; at++) if ((bytes[at] & 0xc0) !== 0x80) characters++;
  if (characters <= bound) return;
  throw new ShardwellError('value_too_long', `Field [${name}] holds ${bound} characters, got ${characters}`);
}

/** Returns the value, which is in stored units. */
export function withinDigits({ name, bound, scale }: Field, value: Exact): Exact {
  // Powers of ten are exact in a double well beyond the 19 digits that are stored.
  if (bound === undefined || (value < 0 ? -value : value) < (POWERS_OF_TEN[bound] ?? 10 ** bound)) return value;
  throw new ShardwellError(
    'value_out_of_range',
    `Field [${name}] holds ${bound} digits, ${scale} of them after the point, got ${formatScaled(value, scale)}`,
  );
}
