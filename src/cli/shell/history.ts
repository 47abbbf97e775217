/** What has been typed, in `~/.shardwell_history`: one JSON string to a line, oldest first. */
import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { tokensOf } from '../../sql/text/lexer.js';
import { mayHoldPassword } from '../password.js';

export const MAX_ENTRIES = 1000;
const MAX_ENTRY_CHARACTERS = 16_384;
const OWNER_ONLY = { mode: 0o600 };

export class History {
  /** Oldest first. */
  readonly entries: string[];
  readonly #path = join(homedir(), '.shardwell_history');

  constructor() {
    const lines = quietly(() => readFileSync(this.#path, 'utf8').split('\n')) ?? [];
    const parsed = lines.slice(-MAX_ENTRIES - 1).map((line): unknown => quietly(() => JSON.parse(line)));
    this.entries = parsed.filter((entry) => typeof entry === 'string');
    if (lines.length > 2 * MAX_ENTRIES) {
      quietly(() => writeFileSync(this.#path, this.entries.map(lineOf).join(''), OWNER_ONLY));
    }
  }

  /** Each is appended at once, so that several shells can share the file. */
  add(text: string): void {
    if (mayHoldPassword(text) || text.length > MAX_ENTRY_CHARACTERS) return;
    const entry = onOneLine(text.trim());
    if (entry === this.entries.at(-1)) return;
    if (this.entries.push(entry) > MAX_ENTRIES) this.entries.shift();
    quietly(() => appendFileSync(this.#path, lineOf(entry), OWNER_ONLY));
  }
}

function lineOf(entry: string): string {
  return `${JSON.stringify(entry)}\n`;
}

/** The shell works without its history, as it must where the home folder cannot be written. */
function quietly<Result>(action: () => Result): Result | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

/** The editor has one line, where a comment would swallow what follows it. A line break in a string must stay. */
function onOneLine(text: string): string {
  if (!text.includes('\n')) return text;
  if (text.startsWith('{')) return text.replaceAll('\n', ' ');
  const tokens = quietly(() => [...tokensOf(text)]);
  const parts = tokens?.map(({ kind, start, end, text: content }, at) => {
    const [gap, source] = [text.slice(at === 0 ? start : tokens[at - 1].end, start), text.slice(start, end)];
    return (gap === '' ? '' : ' ') + (kind === 'document' && source.includes('\n') ? content : source);
  });
  return parts?.join('') ?? text;
}
