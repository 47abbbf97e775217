/** Numbers as people write them. They stay text throughout, so that no digit is lost. */

export type DecimalMark = '.' | ',';

/** Further out, only a double can hold the value, and the exponent stays. */
const MAX_SHIFT = 40;
const PLAIN = /^-?(?:0|[1-9]\d*)(?:\.\d+)?$/;
const SPELLED: Readonly<Record<DecimalMark, RegExp>> = {
  '.': /^([-+−]?)(\d*|[1-9]\d{0,2}(?:([,'’ \xa0\u202f\u2009])\d{3})(?:\3\d{3})*)(?:\.(\d+))?(?:[eE]([-+]?\d{1,3}))?$/,
  ',': /^([-+−]?)(\d*|[1-9]\d{0,2}(?:([.'’ \xa0\u202f\u2009])\d{3})(?:\3\d{3})*)(?:,(\d+))?(?:[eE]([-+]?\d{1,3}))?$/,
};

/**
 * The number as JSON writes it, if the text is one. Unless `isExpected`, spellings that are likelier to be codes or
 * telephone numbers are none: 007, +4930, 12E3 and 555 123.
 */
export function readNumber(text: string, mark: DecimalMark, isExpected: boolean): string | undefined {
  if (PLAIN.test(text)) {
    if (mark === '.' || !text.includes('.')) return text;
    if (text[text.length - 4] !== '.') return undefined;
  }
  const match = SPELLED[mark].exec(isExpected ? withLeadingSign(text) : text);
  if (match === null) return undefined;
  const [, sign, grouped, separator, fraction = '', exponent] = match;
  if (grouped === '' && fraction === '') return undefined;
  const mayBeCode = fraction === '' && (sign === '+' || separator === ' ' || /^\d/.test(exponent ?? ''));
  if (!isExpected && (mayBeCode || /^0\d/.test(grouped))) return undefined;
  const whole = separator === undefined ? grouped : grouped.replaceAll(separator, '');
  return (sign === '' || sign === '+' ? '' : '-') + shifted(whole, fraction, Number(exponent ?? 0));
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
