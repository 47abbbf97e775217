import { didYouMean, excerpt } from '../../base/errors.js';
import { invalidSql } from './errors.js';

/** A name as it was written. */
export interface Name {
  readonly text: string;
  readonly isQuoted: boolean;
  /** Where it stands in the statement, if that is known. */
  readonly offset?: number;
}

const MAX_LISTED_NAMES = 30;

/** Those declared just so; or failing that, for an unquoted name, in any case. */
export function allNamed<Item>(items: readonly Item[], name: Name, nameOf: (item: Item) => string): Item[] {
  const exact = items.filter((item) => nameOf(item) === name.text);
  if (exact.length > 0 || name.isQuoted) return exact;
  const lower = name.text.toLowerCase();
  return items.filter((item) => nameOf(item).toLowerCase() === lower);
}

export function oneNamed<Item>(items: readonly Item[], name: Name, nameOf: (item: Item) => string): Item | undefined {
  const found = allNamed(items, name, nameOf);
  if (found.length <= 1) return found.at(0);
  throw invalidSql(
    `The name [${excerpt(name.text)}] is ambiguous`,
    'Put its table before it, or quote it in its exact case.',
  );
}

/** The nearest name, and all of them. */
export function hintOf(name: Name, plural: string, known: readonly string[]): string {
  const listed = [...new Set(known)];
  const list = listed.slice(0, MAX_LISTED_NAMES).join(', ') + (listed.length > MAX_LISTED_NAMES ? ', ...' : '');
  return [
    didYouMean(name.text, listed),
    listed.length === 0 ? `There are no ${plural}.` : `The ${plural} are: ${list}.`,
  ]
    .filter(Boolean)
    .join(' ');
}
