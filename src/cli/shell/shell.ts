/** `shell`: reads statements, JSON requests and its own commands, and goes on after an error. */

import { ShardwellError } from '../../base/errors.js';
import { quotedName } from '../../base/names.js';
import { safeLine, widthOf } from '../../base/text/safe-text.js';
import { looksLikeError } from '../../client/messages.js';
import type { Invocation } from '../command.js';
import { Input } from '../input.js';
import { passwordOf } from '../password.js';
import { runSql } from './actions.js';
import { complete } from './completer.js';
import { Editor, linesOf } from './editor.js';
import { PendingLines } from './entries.js';
import { History } from './history.js';
import { Printer, type Script } from './printer.js';
import { Session } from './session.js';
import { breaksIn, isShellCommand, runShellCommand, type ShellContext } from './shell-commands.js';
import { type Statement, statementsOf } from './statements.js';
import { databaseOf, targetOf } from './target.js';

export async function shell(invocation: Invocation): Promise<number> {
  const [printer, database] = [new Printer(invocation, true), databaseOf(invocation)];
  const session = new Session(await targetOf(invocation), database);
  try {
    // A wrong password or database ends it here; with no server, CONNECT can still find one.
    if (invocation.flags.has('--user')) await session.connection();
    if (database !== undefined) await session.sql(`USE ${quotedName(database)};`);
    const running = new Shell(invocation, session, printer);
    const code = await (process.stdin.isTTY ? running.converse() : running.readPipe());
    if (session.inTransaction) console.error('The open transaction was rolled back.');
    return code;
  } catch (error) {
    await printer.failure(error);
    return 1;
  } finally {
    await session.close();
  }
}

class Shell implements ShellContext {
  readonly history = new History();
  readonly #pending = new PendingLines();
  #editor: Editor | undefined;
  #lineNumber = 0;
  #isBusy = false;
  #isLeaving = false;
  #hasFailed = false;

  constructor(
    readonly invocation: Invocation,
    readonly session: Session,
    readonly printer: Printer,
  ) {}

  async converse(): Promise<number> {
    await this.#greet();
    const editor = new Editor(this.history, {
      complete: (line) => complete(this.session, this.#pending.text, line),
      onInterrupt: () => this.#interrupt(),
    });
    this.#editor = editor;
    try {
      while (!this.#isLeaving) {
        const line = await editor.read(this.#prompt);
        if (line === undefined) console.log();
        await this.#take(line ?? 'EXIT', line !== undefined);
      }
      return 0;
    } finally {
      editor.close();
    }
  }

  async readPipe(): Promise<number> {
    for await (const line of linesOf(Input.open('-', this.invocation.flags))) {
      await this.#take(line, false);
      if (this.#isLeaving) break;
    }
    await this.#runPending();
    return Number(this.#hasFailed);
  }

  askPassword(user: string): Promise<string> {
    return this.#editor?.suspended(() => passwordOf(user)) ?? passwordOf(user);
  }

  exit(): void {
    this.#isLeaving = true;
  }

  dropInput(): void {
    if (this.#editor === undefined) this.exit();
    else this.#editor.dropTypedAhead();
  }

  get #prompt(): string {
    const { dir, inTransaction } = this.session;
    const place = `${this.invocation.program.name} [${safeLine(dir)}]${inTransaction ? '*' : ''}`;
    return `${this.#pending.text === '' ? place : '...'.padStart(widthOf(place))}> `;
  }

  async #greet(): Promise<void> {
    try {
      const { place } = await this.session.connection();
      await this.printer.note(`Connected to ${place}. End a statement with ";". HELP explains, and EXIT leaves.`);
    } catch (error) {
      await this.printer.failure(error);
      await this.printer.note(
        "Not connected. Use CONNECT 'host:port', or EXIT and run the shell with --embedded FOLDER.",
      );
    }
  }

  #interrupt(): void {
    this.#editor?.dropTypedAhead();
    if (this.#isBusy) {
      console.log('^C');
      this.session.interrupt();
    } else {
      this.#pending.take();
      this.#editor?.abandonLine(this.#prompt);
    }
  }

  async #take(line: string, isTyped: boolean): Promise<void> {
    const pending = this.#pending;
    this.#lineNumber++;
    const isCommand = pending.text === '' ? isShellCommand(line) : breaksIn(line) && !pending.isWithinQuote;
    if (isCommand) {
      // At a terminal, only a ";" runs a statement: one that is half typed may lack its WHERE.
      if (this.#editor === undefined) await this.#runPending();
      if (isTyped) this.history.add(line);
      if (!this.#isLeaving) await this.#attempt(() => runShellCommand(this, line));
    } else if (pending.add(line, this.#lineNumber)) {
      if (isTyped) this.history.add(pending.text);
      await this.#runPending();
    }
    this.session.resume();
  }

  async #runPending(): Promise<void> {
    const { isJson, firstLine } = this.#pending;
    const script = { text: this.#pending.take(), firstLine, name: this.#editor === undefined ? 'stdin' : undefined };
    if (isJson) return void (await this.#attempt(() => this.#runJson(script.text)));
    for (const statement of statementsOf(script.text)) {
      const run = isShellCommand(statement.sql) ? runShellCommand : runSql;
      if (this.#isLeaving || !(await this.#attempt(() => run(this, statement.sql), script, statement))) return;
    }
  }

  async #runJson(text: string): Promise<void> {
    const body = await this.session.json(text.trim().replace(/;$/, ''));
    this.#hasFailed ||= looksLikeError(body);
    await this.printer.json(body);
  }

  async #attempt(action: () => Promise<void>, script?: Script, statement?: Statement): Promise<boolean> {
    this.#isBusy = true;
    try {
      await action();
      return true;
    } catch (error) {
      this.#hasFailed = true;
      await this.printer.failure(error, script, statement);
      if (error instanceof ShardwellError && error.code === 'connection_failed') this.#afterLoss();
      return false;
    } finally {
      this.#isBusy = false;
    }
  }

  /** What was to follow must not run on a new connection, outside of its transaction. */
  #afterLoss(): void {
    if (this.session.inTransaction) console.error('The open transaction has ended with the connection.');
    this.session.disconnect();
    this.dropInput();
  }
}
