/** Entries that lie end to end, as a commit or a backup holds them. */
import { ENTRY_HEADER_BYTES, Entry } from './entry.js';

/** Whether the sizes lead from `start` exactly to `end`. A walk by a size of 0 would never stop. */
export function isRunOfEntries(bytes: Buffer, start: number, end: number): boolean {
  if (end > bytes.length) return false;
  const entry = new Entry();
  let at = start;
  while (at + ENTRY_HEADER_BYTES <= end && entry.at(bytes, at).rowStart <= entry.end) at = entry.end;
  return at === end;
}
