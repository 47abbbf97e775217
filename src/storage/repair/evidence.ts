/**
 * What a repair leaves under DB_ROOT/.damaged, where the engine never looks: each damaged file under the path that it
 * had, and in `.reports/<n>.txt` what was lost. A report is durable before the step that it describes takes effect,
 * so a repair that is killed may say a thing twice, but never leaves it unsaid.
 */
import { dirname, join, relative } from 'node:path';
import { readablePart } from '../damaged-file.js';
import { type Disk, replaceFile } from '../disk/disk.js';
import { damagedFolder } from '../paths.js';
import { describeFinding, type Finding } from './findings.js';

const REPORT_HEADING = 'Shardwell repair report, format 1';
const MARK = '.damaged';

export class Evidence {
  constructor(
    private readonly disk: Disk,
    private readonly root: string,
    private readonly onFinding: (finding: Finding) => void,
  ) {}

  async report(findings: readonly Finding[]): Promise<void> {
    const folder = join(damagedFolder(this.root), '.reports');
    await this.#makeFolder(folder);
    const last = this.disk.list(folder).reduce((most, name) => Math.max(most, Number.parseInt(name, 10) || 0), 0);
    const lines = [REPORT_HEADING, ...findings.map(describeFinding), ''];
    await replaceFile(this.disk, join(folder, `${last + 1}.txt`), [Buffer.from(lines.join('\n'))]);
    for (const finding of findings) this.onFinding(finding);
  }

  /**
   * For a file that a repair which runs again still needs: gives it a name that the engine leaves alone. It stays in
   * its folder, since a rename is sure to be atomic only there.
   */
  async mark(path: string): Promise<void> {
    if (!this.disk.exists(path)) return;
    await this.moveAside(path + MARK, path);
    this.disk.rename(path, path + MARK);
    await this.disk.syncFolder(dirname(path));
  }

  /** Where the file is, whether or not it has been marked. */
  locate(path: string): string {
    return this.disk.exists(path) ? path : path + MARK;
  }

  async moveMarkedAside(folder: string): Promise<void> {
    for (const name of this.disk.list(folder).filter((one) => one.endsWith(MARK))) {
      await this.moveAside(join(folder, name), join(folder, name.slice(0, -MARK.length)));
    }
  }

  /** For a file or a folder, which need not exist. */
  async moveAside(path: string, keptAs = path): Promise<void> {
    if (!this.disk.exists(path)) return;
    const free = this.#freePlace(keptAs);
    await this.#makeFolder(dirname(free));
    this.disk.rename(path, free);
    for (const folder of [dirname(free), dirname(path)]) await this.disk.syncFolder(folder);
  }

  /** For a small file that is about to be replaced, and must not be missing meanwhile. */
  async copyAside(path: string): Promise<void> {
    if (!this.disk.exists(path)) return;
    const free = this.#freePlace(path);
    await this.#makeFolder(dirname(free));
    // What cannot be decrypted is just what has to be kept.
    const plain = this.disk.encryption?.plain ?? this.disk;
    await replaceFile(plain, free, [readablePart(plain, path)]);
  }

  /** A second file of one path goes under `.damaged/.2`, and so on: a longer name might be too long. */
  #freePlace(path: string): string {
    for (let count = 1; ; count++) {
      const place = join(damagedFolder(this.root), count === 1 ? '' : `.${count}`, relative(this.root, path));
      if (!this.disk.exists(place)) return place;
    }
  }

  async #makeFolder(path: string): Promise<void> {
    this.disk.makeFolder(path);
    let parent = this.root;
    for (const name of relative(this.root, path).split('/')) {
      await this.disk.syncFolder(parent);
      parent = join(parent, name);
    }
  }
}
