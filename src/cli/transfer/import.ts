/** `import`. The file is read to its end before anything is written, and then again to be sent. */
import { basename, extname } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import type { ShardwellError } from '../../base/errors.js';
import { checkName, quotedName } from '../../base/names.js';
import { counted } from '../../base/text/counted.js';
import { safeLines } from '../../base/text/safe-text.js';
import { textsOf } from '../../client/result-rows.js';
import type { Invocation } from '../command.js';
import { Input } from '../input.js';
import { onInterrupt } from '../interrupt.js';
import { usageError } from '../invocation.js';
import { print } from '../output.js';
import { printAboveProgress, startProgress } from '../progress.js';
import { Session } from '../shell/session.js';
import { databaseOf, targetOf } from '../shell/target.js';
import { BadRows } from './bad-rows.js';
import { explained } from './failure.js';
import { Load, NOTHING_IMPORTED, outgrewTransaction } from './load.js';
import { namesOf } from './mapping.js';
import { createStatement } from './new-table.js';
import { type ReadOptions, readOptionsOf, refuseDelimitedFlags } from './options.js';
import { checkRows } from './pieces.js';
import { type Plan, planImport } from './plan.js';
import { openRows } from './rows/open-rows.js';
import type { Note, Row, Rows } from './rows/row.js';
import { findTable } from './table.js';

const TOO_LARGE = 'Raise TRANSACTION_TIMEOUT on the server, or import into an existing table with --in-pieces.';

export async function importFile(invocation: Invocation): Promise<number> {
  const [options, database, name] = [readOptionsOf(invocation), databaseOf(invocation), tableNameOf(invocation)];
  // Sent pieces are large garbage. Left alone, the heap grows to four times what is in use before they are collected.
  setFlagsFromString('--heap-growing-percent=100');
  const input = await rereadable(invocation);
  const session = new Session(await targetOf(invocation), database);
  const job = new Import(invocation, session, input);
  try {
    return await job.run(name, options);
  } catch (error) {
    const failure = job.failureOf(error);
    if (job.signalExitCode === undefined) throw failure;
    console.error(`${invocation.program.name}: ${failure.message}\n${failure.hint}`);
    return job.signalExitCode;
  } finally {
    await session.close();
  }
}

function tableNameOf(invocation: Invocation): string {
  const { file } = invocation.arguments;
  const isStream = file === '' || file === '-' || /^\/(dev|proc)\/(stdin|fd\/|self\/)/.test(file);
  const ofFile = basename(file, extname(file))
    .normalize('NFC')
    .replace(/[^\p{L}\p{M}\p{N}_-]+/gu, '_')
    .replace(/(?<=.)_$/, '');
  const name = invocation.flags.get('--table') ?? (isStream ? undefined : ofFile);
  if (name === undefined) throw usageError(invocation, 'Give --table: this input has no name to call the table by');
  checkName('object', name);
  return name;
}

async function rereadable(invocation: Invocation): Promise<Input> {
  const input = Input.open(invocation.arguments.file, invocation.flags);
  if (input.name === 'stdin' && process.stdin.isTTY) throw usageError(invocation, 'Give a file, or pipe the rows in');
  if (input.size !== undefined) return input.rereadable(() => {});
  const progress = startProgress('Receiving', undefined);
  return input.rereadable((bytes) => progress.update(0, `${Math.round(bytes / 2 ** 20)} MiB`)).finally(progress.stop);
}

class Import {
  /** Set once a signal has asked it to stop. */
  signalExitCode: number | undefined;
  readonly #badRows: BadRows;
  readonly #notes = new Set<string>();
  #load: Load | undefined;

  constructor(
    private readonly invocation: Invocation,
    private readonly session: Session,
    private readonly input: Input,
  ) {
    this.#badRows = new BadRows(input.name, invocation.flags.has('--skip-bad-rows'), printAboveProgress);
  }

  async run(name: string, options: ReadOptions): Promise<number> {
    const table = await findTable(this.session, name);
    const rows = await openRows(this.input, options, table === undefined ? [] : namesOf(table), this.#note);
    if (rows.header === undefined) refuseDelimitedFlags(this.invocation);
    const plan = await planImport(this.#withProgress('Reading', rows), table ?? name, options, this.#note);
    await (this.invocation.flags.has('--dry-run') ? this.#rehearse(rows, plan) : this.#import(rows, plan));
    return 0;
  }

  failureOf(error: unknown): ShardwellError {
    this.#badRows.flush();
    const outcome = this.#load?.abandon() ?? NOTHING_IMPORTED;
    return explained(error, outcome, outgrewTransaction(error) ? TOO_LARGE : undefined);
  }

  async #rehearse(rows: Rows, plan: Plan): Promise<void> {
    await print(`${safeLines(await this.#schemaOf(plan))}\n`);
    const count = await checkRows(this.#withProgress('Checking', rows), plan, this.#badRows);
    await this.#summarise('-- Would import', count, plan);
  }

  async #schemaOf({ table, creation }: Plan): Promise<string> {
    if (creation !== undefined) return createStatement(table.name, creation);
    const statements = textsOf(await this.session.sql(`SHOW CREATE TABLE ${quotedName(table.name)};`));
    return statements.map(([text]) => `${text};`).join('\n');
  }

  async #import(rows: Rows, plan: Plan): Promise<void> {
    const { flags } = this.invocation;
    const inPieces = flags.has('--in-pieces');
    // An import that is known to fail, or that cannot be taken back, is not begun.
    if (!flags.has('--skip-bad-rows') && (plan.survey.hasBadRows || inPieces)) {
      await checkRows(this.#withProgress('Checking', rows), plan, this.#badRows);
    }
    const load = new Load(this.session, this.#withProgress('Importing', rows), plan, this.#badRows);
    this.#load = load;
    const stopListening = onInterrupt((exitCode) => this.#interrupt(load, exitCode));
    await this.#summarise('Imported', await load.run(inPieces).finally(stopListening), plan);
  }

  /** A second signal does not wait for the server. */
  #interrupt(load: Load, exitCode: number): void {
    if (this.signalExitCode !== undefined) {
      printAboveProgress(`${this.invocation.program.name}: interrupted\n${load.account()}`);
      process.exit(exitCode);
    }
    this.signalExitCode = exitCode;
    load.cancel();
  }

  async #summarise(verb: string, count: number, { table, creation }: Plan): Promise<void> {
    const { count: bad } = this.#badRows;
    this.#badRows.flush();
    const place = `${creation === undefined ? '' : 'the new table '}${table.name}`;
    await print(
      `${verb} ${counted(count, 'row')} into ${place}${bad === 0 ? '' : `, skipping ${counted(bad, 'bad row')}`}\n`,
    );
  }

  /** Each reading of the file finds the same things. */
  readonly #note: Note = (text) => {
    if (!this.#notes.has(text)) printAboveProgress(`Note: ${text}`);
    this.#notes.add(text);
  };

  #withProgress(label: string, rows: Rows): Rows {
    const { input } = this;
    async function* batches(): AsyncGenerator<Row[]> {
      const progress = startProgress(label, input.size);
      let count = 0;
      try {
        for await (const batch of rows.batches()) {
          count += batch.length;
          progress.update(input.bytesRead, counted(count, 'row'));
          yield batch;
        }
      } finally {
        progress.stop();
      }
    }
    return { ...rows, batches };
  }
}
