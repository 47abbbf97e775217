const UNIT_MS = new Map([
  ['', 1000],
  ['ms', 1],
  ['s', 1000],
  ['m', 60_000],
  ['h', 3_600_000],
  ['d', 86_400_000],
]);

export const DURATION_RULE = 'a duration such as 0, 90s, 30m, 1h or 7d';

/** In milliseconds. A bare number is seconds. */
export function parseDuration(text: string): number | undefined {
  const [, amount, unit = '?'] = /^(\d{1,9}) *([a-z]*)$/.exec(text) ?? [];
  const unitMs = UNIT_MS.get(unit);
  return unitMs === undefined ? undefined : Number(amount) * unitMs;
}
