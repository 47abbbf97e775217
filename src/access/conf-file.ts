/** A `.conf` file: one entry per line. Edits keep whatever else the operator has written there. */
import { dirname } from 'node:path';
import { type Disk, readWholeFile, replaceFile } from '../storage/disk.js';
import { NO_BYTES } from '../values/bytes.js';
import { decodeLines, entryLines, isEntry, type TextLine } from '../values/text-file.js';

export function readConf(disk: Disk, path: string): TextLine[] {
  return entryLines(path, readWholeFile(disk, path) ?? NO_BYTES);
}

/** Durably removes the entries that `remove` picks, and adds one. */
export async function editConf(
  disk: Disk,
  path: string,
  remove: (entry: string) => boolean,
  add?: string,
): Promise<void> {
  const lines = decodeLines(readWholeFile(disk, path) ?? NO_BYTES);
  const kept = lines.filter((line) => !isEntry(line) || !remove(line.text)).map((line) => line.text);
  if (add === undefined && kept.length === lines.length) return;
  if (add !== undefined) kept.push(add);
  const folder = dirname(path);
  if (!disk.exists(folder)) {
    disk.makeFolder(folder);
    await disk.syncFolder(dirname(folder));
  }
  await replaceFile(disk, path, [Buffer.from(kept.map((text) => `${text}\n`).join(''))]);
}
