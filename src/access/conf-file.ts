/** The files of access, which operators edit too. A `.conf` file has one entry per line. */
import { dirname } from 'node:path';
import { type Disk, readWholeFile, replaceFile } from '../storage/disk.js';
import { NO_BYTES } from '../values/bytes.js';
import { decodeLines, entryLines, isEntry, type TextLine } from '../values/text-file.js';

export class ConfFiles {
  constructor(
    readonly disk: Disk,
    /** Follows a path's symbolic links, and refuses a file that cannot be trusted. */
    private readonly locate: (path: string) => string = (path) => path,
  ) {}

  read(path: string): Buffer | undefined {
    return readWholeFile(this.disk, this.locate(path));
  }

  async replace(path: string, text: string): Promise<void> {
    const { disk } = this;
    const target = this.locate(path);
    const folder = dirname(target);
    if (!disk.exists(folder)) {
      disk.makeFolder(folder);
      await disk.syncFolder(dirname(folder));
    }
    await replaceFile(disk, target, [Buffer.from(text)]);
  }

  entries(path: string): TextLine[] {
    return entryLines(path, this.read(path) ?? NO_BYTES);
  }

  /** Durably removes the entries that `remove` picks, and adds one. Whatever else the operator has written stays. */
  async edit(path: string, remove: (entry: string) => boolean, add?: string): Promise<void> {
    const lines = decodeLines(this.read(path) ?? NO_BYTES);
    const kept = lines.filter((line) => !isEntry(line) || !remove(line.text)).map((line) => line.text);
    if (add === undefined && kept.length === lines.length) return;
    if (add !== undefined) kept.push(add);
    await this.replace(path, kept.map((text) => `${text}\n`).join(''));
  }
}
