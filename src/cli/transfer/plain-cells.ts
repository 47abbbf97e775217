/**
 * Most cells are spelled just as the server takes them, and surely fit their field. Telling so takes one look at each
 * character. Invariant: a plain cell's JSON is what the field's encoder would give; any other cell goes to the encoder.
 */
import type { Field } from '../../types/field.js';
import { isText, TYPES } from '../../types/types.js';
import { safeNumberLength, safeTextLength } from './cell-encoders.js';
import { isIsoMoment } from './inference/date-spellings.js';
import { type DecimalMark, plainDecimals } from './inference/number-spellings.js';

const [SPACE, QUOTE, BACKSLASH] = Buffer.from(' "\\');
const FIRST_SURROGATE = 0xd800;
const DATE_LENGTH = 10;

export interface PlainForm {
  readonly kind: 'text' | 'number' | 'boolean' | 'date' | 'none';
  readonly maxLength: number;
  readonly maxDecimals: number;
}

export const NO_PLAIN_FORM: PlainForm = { kind: 'none', maxLength: 0, maxDecimals: 0 };

export function plainFormOf(field: Field, mark: DecimalMark): PlainForm {
  const { family, storage } = TYPES[field.type];
  if (isText(field)) return { kind: 'text', maxLength: Math.floor(safeTextLength(field)), maxDecimals: 0 };
  if (field.type === 'bool') return { kind: 'boolean', maxLength: 'false'.length, maxDecimals: 0 };
  if (field.type === 'date') return { kind: 'date', maxLength: DATE_LENGTH, maxDecimals: 0 };
  if (family !== 'number' || field.type === 'timestamp') return NO_PLAIN_FORM;
  const maxLength = safeNumberLength(field);
  const decimals = storage === 'float64' ? maxLength : field.scale;
  return { kind: 'number', maxLength, maxDecimals: mark === '.' ? decimals : 0 };
}

/** `json` followed by the cell's, if the cell is plain. Appending to a long string copies nothing. */
export function withPlainCell(json: string, form: PlainForm, text: string): string | undefined {
  if (text.length === 0 || text.length > form.maxLength) return undefined;
  switch (form.kind) {
    case 'text':
      return needsNoEscape(text) ? `${json}"${text}"` : undefined;
    case 'number': {
      const decimals = plainDecimals(text);
      return decimals >= 0 && decimals <= form.maxDecimals ? json + text : undefined;
    }
    case 'boolean':
      return text === 'true' || text === 'false' ? json + text : undefined;
    case 'date':
      return isIsoMoment(text) ? `${json}"${text.slice(0, 4)}${text.slice(5, 7)}${text.slice(8)}"` : undefined;
    case 'none':
      return undefined;
  }
}

function needsNoEscape(text: string): boolean {
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code < SPACE || code === QUOTE || code === BACKSLASH || code >= FIRST_SURROGATE) return false;
  }
  return true;
}
