/** `export`: a table as of one commit, a page at a time. */

import { ShardwellError } from '../../../base/errors.js';
import { counted } from '../../../base/text/counted.js';
import type { Invocation } from '../../command.js';
import { onInterrupt } from '../../interrupt.js';
import { print } from '../../output.js';
import { startProgress } from '../../progress.js';
import { atOneCommit, recordPages } from '../../shell/record-pages.js';
import { Session } from '../../shell/session.js';
import { databaseOf, targetOf } from '../../shell/target.js';
import { writeWholeFile } from '../../whole-file.js';
import { explained } from '../failure.js';
import { DELIMITERS, delimiterOf, exportFormatOf, isJson, refuseDelimitedFlags } from '../options.js';
import { readTable, type Table } from '../table.js';
import { delimitedWriter, jsonWriter, type RowWriter } from './export-formats.js';
import { ExportedCells, type ExportedColumn } from './exported-cells.js';

/** Well within any sensible TRANSACTION_IDLE_TIMEOUT. */
const KEEP_ALIVE_MS = 500;

/** Resolves to false if the reader has gone. */
type Sink = (text: string) => Promise<boolean>;
type WriterFor = (columns: readonly ExportedColumn[], table: Table) => RowWriter;

export async function exportTable(invocation: Invocation): Promise<number> {
  const [writerFor, database] = [writerOf(invocation), databaseOf(invocation)];
  const session = new Session(await targetOf(invocation), database);
  const { table: name, file } = invocation.arguments;
  const toStdout = file === '' || file === '-';
  let signalExitCode: number | undefined;
  // Only a file has a draft to remove.
  const stopListening = toStdout
    ? undefined
    : onInterrupt((exitCode) => {
        signalExitCode = exitCode;
        session.interrupt();
      });
  try {
    const job = new Export(session, await readTable(session, name), writerFor);
    await (toStdout ? job.run(print, !process.stdout.isTTY) : job.toFile(file));
    return 0;
  } catch (error) {
    if (signalExitCode === undefined) throw explained(error);
    console.error(`${invocation.program.name}: interrupted\n${file} was not written.`);
    return signalExitCode;
  } finally {
    stopListening?.();
    await session.close();
  }
}

function writerOf(invocation: Invocation): WriterFor {
  const format = exportFormatOf(invocation);
  if (isJson(format)) {
    refuseDelimitedFlags(invocation);
    return (columns, { holdsDocuments }) => jsonWriter(columns, holdsDocuments, format === 'json');
  }
  const delimiter = delimiterOf(invocation) ?? DELIMITERS[format];
  return (columns) => delimitedWriter(columns, delimiter, invocation.flags.has('--spreadsheet'));
}

class Export {
  readonly #cells: ExportedCells;
  readonly #writer: RowWriter;
  #count = 0;

  constructor(
    private readonly session: Session,
    private readonly table: Table,
    writerFor: WriterFor,
  ) {
    this.#cells = new ExportedCells(table);
    this.#writer = writerFor(this.#cells.columns, table);
  }

  async toFile(path: string): Promise<void> {
    await writeWholeFile(path, (file) => this.run((text) => file.appendFile(text).then(() => true), true));
    console.error(`Exported ${counted(this.#count, 'row')} of ${this.table.name} to ${path}`);
  }

  async run(sink: Sink, showsProgress: boolean): Promise<void> {
    const isWhole = await atOneCommit(this.session, () => this.#writeRows(sink, showsProgress));
    if (!isWhole) return;
    // Records are shown with the fields of the moment, so one that was renamed meanwhile would be missing from some.
    const { fields } = await readTable(this.session, this.table.name);
    if (JSON.stringify(fields) !== JSON.stringify(this.table.fields)) {
      throw new ShardwellError(
        'transaction_conflict',
        `The columns of ${this.table.name} changed meanwhile`,
        'Export it again.',
      );
    }
    await sink(this.#writer.closing);
  }

  async #writeRows(sink: Sink, showsProgress: boolean): Promise<boolean> {
    const [{ session }, object] = [this, this.table.name];
    const total = await session.ask<number>({ mode: 'size', object });
    const progress = showsProgress ? startProgress('Exporting', total) : undefined;
    let text = this.#writer.opening;
    try {
      for await (const records of recordPages(session, object)) {
        for (const record of records) text += this.#writer.row(this.#cells.of(record), this.#count++ === 0);
        if (!(await this.#keptAlive(sink(text)))) return false;
        text = '';
        progress?.update(this.#count, counted(this.#count, 'row'));
      }
      return true;
    } finally {
      progress?.stop();
    }
  }

  /** A slow reader must not let the transaction go idle. If it has ended all the same, the next page says so. */
  #keptAlive(writing: Promise<boolean>): Promise<boolean> {
    const touch = (): void => void this.session.ask({ mode: 'size', object: this.table.name }).catch(() => {});
    const timer = setInterval(touch, KEEP_ALIVE_MS);
    return writing.finally(() => clearInterval(timer));
  }
}
