/** Tests that parsed JSON has the members and types that its reader relies on. Other members may be there too. */

export type Shape<Value> = (value: unknown) => value is Value;

export const isText = (value: unknown): value is string => typeof value === 'string';
export const isFlag = (value: unknown): value is boolean => typeof value === 'boolean';
export const isNumber = (value: unknown): value is number => typeof value === 'number';
export const isCount = countUpTo(Number.MAX_SAFE_INTEGER);

export function countUpTo(most: number): Shape<number> {
  return (value): value is number => isNumber(value) && Number.isInteger(value) && value >= 0 && value <= most;
}

export function oneOf<const Value>(...values: readonly Value[]): Shape<Value> {
  return (value): value is Value => values.some((known) => known === value);
}

export function optional<Value>(shape: Shape<Value>): Shape<Value | undefined> {
  return (value): value is Value | undefined => value === undefined || shape(value);
}

export function either<Values extends readonly unknown[]>(
  ...shapes: { [Place in keyof Values]: Shape<Values[Place]> }
): Shape<Values[number]> {
  return (value): value is Values[number] => shapes.some((shape) => shape(value));
}

export function listOf<Item>(shape: Shape<Item>): Shape<readonly Item[]> {
  return (value): value is readonly Item[] => Array.isArray(value) && value.every((item) => shape(item));
}

export function pairOf<First, Second>(first: Shape<First>, second: Shape<Second>): Shape<readonly [First, Second]> {
  return (value): value is readonly [First, Second] => Array.isArray(value) && first(value[0]) && second(value[1]);
}

/** Every member of the type must be listed, so that a new one cannot be forgotten. */
export function objectOf<Value>(members: { [Name in keyof Value]-?: Shape<Value[Name]> }): Shape<Value> {
  const shapes = Object.entries<Shape<unknown>>(members);
  return (value): value is Value =>
    typeof value === 'object' &&
    value !== null &&
    !Array.isArray(value) &&
    shapes.every(([name, shape]) => shape(Reflect.get(value, name)));
}

export function parseAs<Value>(shape: Shape<Value>, text: string): Value | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return shape(value) ? value : undefined;
  } catch {
    return undefined;
  }
}
