/** The options of the campaigns' commands. */
import { InvalidArgumentError } from 'commander';

export function positiveInteger(text: string) {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('It must be a whole number from 1.');
  return Number(text);
}
