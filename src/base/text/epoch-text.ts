/** A `timestamp` as a record shows it, such as 1769857200000.250, in ISO 8601. The browser runs this too. */
export function isoOfMilliseconds(text: string): string {
  const [whole, fraction = ''] = text.split('.');
  const past = Number(fraction.padEnd(3, '0'));
  if (past === 0) return new Date(Number(whole)).toISOString();
  const [epochMs, rest] = text.startsWith('-') ? [Number(whole) - 1, 1000 - past] : [Number(whole), past];
  return new Date(epochMs).toISOString().replace('Z', `${String(rest).padStart(3, '0')}Z`);
}
