/** Reports the rows that cannot be imported, by line. */

import { ShardwellError } from '../../base/errors.js';
import { counted } from '../../base/text/counted.js';
import { safeLine } from '../../base/text/safe-text.js';

/** Unless they are to be skipped, there is no point in looking for more. */
const MAX_BAD_ROWS = 100;
/** The server's verdicts come later than the reader's, so so many are held back to be put in order. */
const HELD_REPORTS = 10_000;

export class BadRows {
  count = 0;
  #held: { readonly line: number; readonly problem: string }[] = [];

  constructor(
    private readonly file: string,
    private readonly areSkipped: boolean,
    private readonly tell: (text: string) => void,
  ) {}

  /** It throws once there are too many. */
  add(line: number, problem: string): void {
    this.count++;
    if (this.#held.push({ line, problem }) === HELD_REPORTS) this.flush();
    if (this.count >= MAX_BAD_ROWS) this.check();
  }

  /** It throws if there is one that may not be skipped. */
  check(): void {
    if (this.count === 0 || this.areSkipped) return;
    const found = `${this.count >= MAX_BAD_ROWS ? 'at least ' : ''}${counted(this.count, 'bad row')}`;
    const hint = 'Mend the file, or give --skip-bad-rows to import the other rows.';
    throw new ShardwellError('some_records_dropped', `${this.file} has ${found}`, hint);
  }

  /** For another reading of the same file. */
  restart(): void {
    [this.count, this.#held] = [0, []];
  }

  flush(): void {
    const reports = this.#held.splice(0).sort((left, right) => left.line - right.line);
    if (reports.length === 0) return;
    this.tell(reports.map(({ line, problem }) => `${this.file}, line ${line}: ${safeLine(problem)}`).join('\n'));
  }
}
