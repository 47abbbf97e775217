/**
 * Cuts the usual line, which has no quote and no spaces around a cell, by searching for its delimiters rather than
 * looking at each character. Invariant: it gives the cells that `DelimitedSplitter` would, or leaves the line to it.
 */
import { type CellKind, NO_NAMES, type Row } from './row.js';

const SPACE = 0x20;

export class PlainLines {
  /** Where the line that was cut last ends, before its line break. */
  end = 0;
  readonly #delimiters: Occurrences;
  readonly #quotes: Occurrences;
  readonly #newlines: Occurrences;
  readonly #returns: Occurrences;
  /** Of the last row. Lists that are made at their size need not grow. */
  #width = 0;

  constructor(
    private readonly text: string,
    delimiter: string,
  ) {
    this.#delimiters = new Occurrences(text, delimiter);
    this.#quotes = new Occurrences(text, '"');
    this.#newlines = new Occurrences(text, '\n');
    this.#returns = new Occurrences(text, '\r');
  }

  /** Nothing, unless the line is plain, and more text follows its line break. Each start is beyond the one before. */
  rowAt(start: number, line: number): Row | undefined {
    this.end = Math.min(this.#newlines.next(start), this.#returns.next(start));
    if (this.end + 1 >= this.text.length || this.#quotes.next(start) < this.end) return undefined;
    const row: Row = {
      line,
      names: NO_NAMES,
      texts: new Array<string>(this.#width),
      kinds: new Array<CellKind>(this.#width),
      problem: undefined,
    };
    return this.#cut(start, row) ? row : undefined;
  }

  #cut(lineStart: number, { texts, kinds }: Row): boolean {
    const { text, end: lineEnd } = this;
    let count = 0;
    for (let start = lineStart; start <= lineEnd; count++) {
      const end = Math.min(this.#delimiters.next(start), lineEnd);
      if (end > start && (text.charCodeAt(start) <= SPACE || text.charCodeAt(end - 1) <= SPACE)) return false;
      texts[count] = text.slice(start, end);
      kinds[count] = end === start ? 'null' : 'bare';
      start = end + 1;
    }
    if (count < this.#width) [texts.length, kinds.length] = [count, count];
    this.#width = count;
    return true;
  }
}

/** Remembers its last find, so that the text is searched only once even for a character that it lacks. */
class Occurrences {
  #found = -1;

  constructor(
    private readonly text: string,
    private readonly character: string,
  ) {}

  /** The text's length, if there is none. `from` never falls. */
  next(from: number): number {
    if (this.#found < from) {
      const at = this.text.indexOf(this.character, from);
      this.#found = at < 0 ? this.text.length : at;
    }
    return this.#found;
  }
}
