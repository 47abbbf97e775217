/** Numbers as people write them. They stay text throughout, so that no digit is lost. */

export type DecimalMark = '.' | ',';

/** Further out, only a double can hold the value, and the exponent stays. */
const MAX_SHIFT = 40;
const [MINUS, POINT, ZERO, NINE] = Buffer.from('-.09');
const PADDED = /^[-+−]?0\d/;
const SPELLED: Readonly<Record<DecimalMark, RegExp>> = {
  '.': /^([-+−]?)(\d*|[1-9]\d{0,2}(?:([,'’ \xa0\u202f\u2009])\d{3})(?:\3\d{3})*)(?:\.(\d+))?(?:[eE]([-+]?\d{1,3}))?$/,
  ',': /^([-+−]?)(\d*|[1-9]\d{0,2}(?:([.'’ \xa0\u202f\u2009])\d{3})(?:\3\d{3})*)(?:,(\d+))?(?:[eE]([-+]?\d{1,3}))?$/,
};

/**
 * The number as JSON writes it, if the text is one. Unless `isExpected`, spellings that are likelier to be codes or
 * telephone numbers are none: 007, +4930, 12E3 and 555 123.
 */
export function readNumber(text: string, mark: DecimalMark, isExpected: boolean): string | undefined {
  const decimals = plainDecimals(text);
  if (decimals === 0 || (decimals > 0 && mark === '.')) return text;
  // Beside a decimal comma, a point can only stand between thousands.
  if (decimals > 0 && decimals !== 3) return undefined;
  if (!isExpected && PADDED.test(text)) return undefined;
  const match = SPELLED[mark].exec(isExpected ? withLeadingSign(text) : text);
  if (match === null) return undefined;
  const [, sign, grouped, separator, fraction = '', exponent] = match;
  if (grouped === '' && fraction === '') return undefined;
  const mayBeCode = fraction === '' && (sign === '+' || separator === ' ' || /^\d/.test(exponent ?? ''));
  if (!isExpected && mayBeCode) return undefined;
  const whole = separator === undefined ? grouped : grouped.replaceAll(separator, '');
  return (sign === '' || sign === '+' ? '' : '-') + shifted(whole, fraction, Number(exponent ?? 0));
}

/** The digits after the point, if the text is a number as JSON writes it, with no exponent; otherwise -1. */
export function plainDecimals(text: string): number {
  const start = text.charCodeAt(0) === MINUS ? 1 : 0;
  let point = text.length;
  for (let at = start; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === POINT && point === text.length) point = at;
    else if (code < ZERO || code > NINE) return -1;
  }
  if (point === start || point === text.length - 1 || (point > start + 1 && text.charCodeAt(start) === ZERO)) return -1;
  return Math.max(0, text.length - point - 1);
}

/** Also turns full-width digits into plain ones. */
function withLeadingSign(text: string): string {
  return text.replace(/[\uff0b-\uff19]/g, (wide) => wide.normalize('NFKC')).replace(/^\((.+)\)$|^(.+)-$/, '-$1$2');
}

function shifted(whole: string, fraction: string, exponent: number): string {
  if (Math.abs(exponent) > MAX_SHIFT) return `${shifted(whole, fraction, 0)}e${exponent}`;
  const point = whole.length + exponent;
  const digits = '0'.repeat(Math.max(0, -point)) + (whole + fraction).padEnd(point, '0');
  const [before, after] = [digits.slice(0, Math.max(0, point)), digits.slice(Math.max(0, point))];
  return (before.replace(/^0+/, '') || '0') + (after === '' ? '' : `.${after}`);
}
