/** Gathers lines until they make something that can run. */
import { tokensOf } from '../../sql/text/lexer.js';
import { isComplete, splitScript } from '../../sql/text/script.js';

export class PendingLines {
  text = '';
  /** The number of the line with which `text` starts. */
  firstLine = 1;

  get isJson(): boolean {
    return /^\s*\{/.test(this.text);
  }

  get isWithinQuote(): boolean {
    try {
      Array.from(tokensOf(this.text));
      return false;
    } catch {
      return !this.isJson;
    }
  }

  /** Returns whether the text is now whole. A long statement is read again only after a line that could end it. */
  add(line: string, number: number): boolean {
    const isFirst = this.text === '';
    if (isFirst) this.firstLine = number;
    this.text += `${line}\n`;
    if (this.isJson) return /[};]\s*$/.test(line) && (isBalanced(this.text) || /;\s*$/.test(line));
    if (!isFirst && !/;|\*\//.test(line)) return false;
    if (splitScript(this.text).length === 0) this.text = '';
    return isComplete(this.text);
  }

  take(): string {
    const { text } = this;
    this.text = '';
    return text;
  }
}

function isBalanced(json: string): boolean {
  const bare = json.replace(/\\./g, '').replace(/"[^"\n]*"/g, '');
  return bare.split('{').length <= bare.split('}').length;
}
