/** Where the shell's lines come from: a terminal with a line editor, or a pipe. */
import { createInterface, type Interface } from 'node:readline';
import type { Input } from '../input.js';
import { type History, MAX_ENTRIES } from './history.js';

export interface EditorListener {
  complete(line: string): Promise<[string[], string]>;
  onInterrupt(): void;
}

export class Editor {
  /** Lines that were pasted, or typed while a statement ran. */
  readonly #ahead: string[] = [];
  /** Newest first. The line editor holds this very list. */
  readonly #recalled: string[] = [];
  #lines: Interface;
  #hasEnded = false;
  #wake = (): void => {};

  constructor(
    private readonly history: History,
    private readonly listener: EditorListener,
  ) {
    this.#lines = this.#open();
  }

  /** Nothing, at the end of the input. */
  async read(prompt: string): Promise<string | undefined> {
    this.#recall();
    if (this.#ahead.length === 0 && !this.#hasEnded) {
      this.#lines.setPrompt(prompt);
      this.#lines.prompt(true);
      await new Promise<void>((wake) => {
        this.#wake = wake;
      });
      this.#lines.setPrompt('');
    }
    return this.#ahead.shift();
  }

  dropTypedAhead(): void {
    this.#ahead.length = 0;
  }

  /** Leaves what was typed on the screen, and starts afresh below it. */
  abandonLine(prompt: string): void {
    const typed = this.#lines.line;
    this.#lines.write('', { ctrl: true, name: 'e' });
    this.#lines.write('', { ctrl: true, name: 'u' });
    process.stdout.write(`${typed}^C\n`);
    this.#lines.setPrompt(prompt);
    this.#lines.prompt();
  }

  /** Lets something else have the terminal. */
  async suspended<Result>(action: () => Promise<Result>): Promise<Result> {
    this.close();
    try {
      return await action();
    } finally {
      this.#lines = this.#open();
    }
  }

  close(): void {
    this.#lines.off('close', this.#onEnd).close();
  }

  #open(): Interface {
    return createInterface({
      input: process.stdin,
      output: process.stdout,
      prompt: '',
      history: this.#recalled,
      historySize: MAX_ENTRIES,
      completer: (line: string, done: (error: null, result: [string[], string]) => void) =>
        void this.listener.complete(line).then((result) => done(null, result)),
    })
      .on('line', (line) => {
        this.#ahead.push(line);
        this.#wake();
      })
      .on('SIGINT', () => this.listener.onInterrupt())
      .on('SIGCONT', () => this.#lines.prompt(true))
      .on('close', this.#onEnd);
  }

  /** The line editor notes single lines, passwords too; whole statements take their place. */
  #recall(): void {
    this.#recalled.splice(0, this.#recalled.length, ...this.history.entries.toReversed());
  }

  readonly #onEnd = (): void => {
    this.#hasEnded = true;
    this.#wake();
  };
}

export async function* linesOf(input: Input): AsyncGenerator<string> {
  let partial = '';
  for await (const text of input.texts()) {
    const lines = text.split('\n');
    lines[0] = partial + lines[0];
    partial = lines.pop() ?? '';
    yield* lines;
  }
  yield partial;
}
