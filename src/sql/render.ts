/** Writes a statement's result as JSON, CSV or a table. */

import { ByteWriter } from '../base/bytes.js';
import { resultColumns, resultFooter, TextTable } from '../base/text/text-table.js';
import type { Budget } from '../exec/budget.js';
import type { Pace } from '../storage/pacer.js';
import { type CsvCell, type CsvStyle, writeCsvHeader, writeCsvRow } from '../types/csv-writer.js';
import type { Result, ResultColumn, Rows, Written } from './result.js';
import type { Rendered } from './rpc.js';
import { Holding } from './run/run.js';
import { anyOfJson } from './values/convert.js';
import { jsonPrinterOf, textPrinterOf } from './values/print.js';
import { typeName } from './values/type-names.js';
import { ANY, JsonValue, type Row } from './values/types.js';

export type Format =
  | { readonly kind: 'json'; readonly returnsRecord?: boolean }
  | { readonly kind: 'table' }
  | ({ readonly kind: 'csv' } & CsvStyle);

/** What a row of a table takes, for each of its cells, until all widths are known. */
const TABLE_CELL_BYTES = 64;

export async function render(
  { status, rows, written }: Result,
  format: Format,
  budget: Budget,
  pace: Pace,
): Promise<Rendered> {
  const returnsRecord = written !== undefined && format.kind === 'json' && format.returnsRecord;
  const opening = status === undefined ? '{' : `{"status":"ok",${JSON.stringify(status).slice(1, -1)}`;
  if (status !== undefined && rows === undefined && !returnsRecord) return { text: Buffer.from(opening), isJson: true };
  const out = new ByteWriter();
  const plain = rows && (await withMembers(rows, budget, pace));
  const writer = new RowWriter(out, budget, pace);
  if (plain !== undefined && format.kind !== 'json') {
    await (format.kind === 'csv' ? writer.csv(plain, format) : writer.table(plain));
    return { text: out.take(), isJson: false };
  }
  out.utf8(status !== undefined && plain !== undefined ? `${opening},` : opening);
  const count = plain && (await writer.json(plain));
  if (status === undefined) out.latin1(`,"count":${count}`);
  if (returnsRecord) await writer.written(written);
  return { text: out.take(), isJson: true };
}

/** The members of a JSON reply, up to its first row. */
export function headingOf(columns: readonly ResultColumn[]): string {
  const [names, types] = [columns.map(({ name }) => name), columns.map(({ type }) => typeName(type))];
  return `"columns":${JSON.stringify(names)},"types":${JSON.stringify(types)},"rows":[`;
}

class RowWriter {
  constructor(
    private readonly out: ByteWriter,
    private readonly budget: Budget,
    private readonly pace: Pace,
  ) {}

  async json({ columns, batches }: Rows): Promise<number> {
    const { out } = this;
    const printers = columns.map(({ type }) => jsonPrinterOf(type));
    out.utf8(headingOf(columns));
    const count = await this.#forEach(batches, (row, place) => {
      let text = place === 0 ? '[' : ',[';
      for (let column = 0; column < printers.length; column++) {
        text += (column === 0 ? '' : ',') + (row[column] === null ? 'null' : printers[column](row[column]));
      }
      out.utf8(`${text}]`);
    });
    out.latin1(']');
    return count;
  }

  async written({ verb, primaryKey, record }: Written): Promise<void> {
    this.out.utf8(`,"verb":"${verb}","primary_key":${JSON.stringify(primaryKey)}`);
    if (record === undefined) return;
    this.out.latin1(',"record":{');
    await this.json(await withMembers(record(), this.budget, this.pace));
    this.out.latin1('}');
  }

  async csv({ columns, batches }: Rows, style: CsvStyle): Promise<void> {
    const { out } = this;
    const printers = columns.map(({ type }) => textPrinterOf(type));
    const cellOf = (value: Row[number], column: number): CsvCell | null =>
      value === null ? null : { text: printers[column](value), kind: typeof value === 'string' ? 'text' : 'value' };
    const names = columns.map(({ name }) => name);
    writeCsvHeader(out, names, style);
    await this.#forEach(batches, (row) => {
      out.latin1('\n');
      writeCsvRow(
        out,
        columns.map((_, column) => cellOf(row[column], column)),
        style,
      );
    });
  }

  async table({ columns, batches }: Rows): Promise<void> {
    const { out, budget, pace } = this;
    const printers = columns.map(({ type }) => textPrinterOf(type));
    const [names, types] = [columns.map(({ name }) => name), columns.map(({ type }) => typeName(type))];
    const table = new TextTable(resultColumns(names, types), 'plain');
    const count = await this.#forEach(batches, (row) => {
      const cells = printers.map((print, column) => (row[column] === null ? null : print(row[column])));
      budget.spend(cells.reduce((bytes, cell) => bytes + TABLE_CELL_BYTES + (cell?.length ?? 0), 0));
      table.add(cells);
    });
    for (const line of table.lines()) {
      budget.spend(line.length);
      out.utf8(`${line}\n`);
      if (pace.due()) await pace.pause();
    }
    out.latin1(resultFooter(count));
  }

  async #forEach(batches: Rows['batches'], write: (row: Row, place: number) => void): Promise<number> {
    let count = 0;
    for await (const batch of batches) {
      for (const row of batch) {
        const before = this.out.length;
        write(row, count++);
        this.budget.spend(this.out.length - before);
      }
      if (this.pace.due()) await this.pace.pause();
    }
    return count;
  }
}

/** Gives each member that some document of the result has a column of its own, in the order that they are met. */
async function withMembers({ columns, batches }: Rows, budget: Budget, pace: Pace): Promise<Rows> {
  if (!columns.some(({ isRest }) => isRest)) return { columns, batches };
  const members = columns.map(() => new Set<string>());
  const membersOf = (value: Row[number]) =>
    value instanceof JsonValue && value.json instanceof Map ? value.json : undefined;
  const held: (readonly Row[])[] = [];
  for await (const batch of batches) {
    new Holding(budget).addRows(batch);
    held.push(batch);
    for (const [place, { isRest }] of columns.entries()) {
      for (const row of isRest ? batch : []) {
        for (const name of membersOf(row[place])?.keys() ?? []) members[place].add(name);
      }
    }
    if (pace.due()) await pace.pause();
  }
  const names = members.map((set) => [...set]);
  const spread = (row: Row): Row =>
    row.flatMap(
      (value, place): Row =>
        columns[place].isRest ? names[place].map((name) => anyOfJson(membersOf(value)?.get(name) ?? null)) : [value],
    );
  return {
    columns: columns.flatMap((column, place) =>
      column.isRest ? names[place].map((name) => ({ name, type: ANY })) : [column],
    ),
    batches: (function* () {
      for (const batch of held) for (const row of batch) yield [spread(row)];
    })(),
  };
}
