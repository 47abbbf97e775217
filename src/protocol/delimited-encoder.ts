/** Reads the records of a bulk request from lines of `key,value,value...`, quoted as in RFC 4180. */

import { finished } from 'node:stream/promises';
import { Fills } from '../engine/fills.js';
import type { Job } from '../engine/job.js';
import type { Pace } from '../storage/pacer.js';
import { asBuffer } from '../values/bytes.js';
import { ShardwellError, toFailure } from '../values/errors.js';
import { COMMON_DELIMITERS } from '../values/quoting.js';
import { requirePackage } from '../values/require.js';
import { Schema } from '../values/schema.js';
import { type BulkInput, BulkSorter, type EncodedBulk } from './bulk-sorter.js';
import { KeyFields } from './key-fields.js';
import { keyOfText, RecordEncoder } from './record-encoder.js';

const CHUNK_BYTES = 16 * 1024;

export const encodeDelimited: Job<BulkInput, EncodedBulk> = {
  name: 'encodeDelimited',
  async run(input, pace, host) {
    const schema = new Schema(input.definition);
    const fills = new Fills(host, input.sequences, input.ttlMs);
    const sorter = new BulkSorter(input, fills, KeyFields.of(schema));
    const delimiter = String.fromCharCode(input.delimiter ?? 0x2c);
    for await (const lines of readLines(
      asBuffer(input.source.bytes).subarray(input.source.start, input.source.end),
      delimiter,
      pace,
    )) {
      for (const { cells, number } of lines) {
        if (sorter.index === 0) checkDelimiter(cells, delimiter, schema);
        try {
          addLine(sorter, schema, cells, fills);
        } catch (error) {
          sorter.reject(toFailure(error), () => cells[0], `line ${number}`);
        }
      }
      sorter.spend();
    }
    return sorter.finish();
  },
};

interface Line {
  readonly cells: string[];
  readonly number: number;
}

/** The lines that are not blank, a few at a time. */
async function* readLines(text: Buffer, delimiter: string, pace: Pace): AsyncGenerator<Line[]> {
  const { parse }: typeof import('csv-parse') = requirePackage('csv-parse');
  const lines: Line[] = [];
  let start = 0;
  const parser = parse({
    delimiter,
    record_delimiter: ['\r\n', '\n', '\r'],
    bom: true,
    relax_column_count: true,
    // A quote within an unquoted cell, as in `5" nail`, is text.
    relax_quotes: true,
    on_record(cells: string[], { lines: number, bytes: end }) {
      if (cells.some((cell) => isRunaway(cell, delimiter, () => text.toString('utf8', start, end)))) {
        throw new Error(`a quote is not closed at the end of its cell, in the record that ends at line ${number}`);
      }
      start = end;
      if (cells.some((cell) => cell.trim() !== '')) lines.push({ cells, number });
      return null;
    },
  });
  const ended = finished(parser.resume()).then(
    () => undefined,
    (error) => toFailure(error).message,
  );
  for (let at = 0; at < text.length && !parser.destroyed; at += CHUNK_BYTES) {
    await new Promise((resolve) => parser.write(text.subarray(at, at + CHUNK_BYTES), resolve));
    yield lines.splice(0);
    if (pace.due()) await pace.pause();
  }
  parser.end();
  const problem = await ended;
  if (problem !== undefined) {
    throw new ShardwellError('invalid_request', `Invalid delimited text: ${problem.slice(0, 200)}`);
  }
  yield lines;
}

/** The parser takes a badly closed quoted cell as plain text, with all the cells and lines that it has run over. */
function isRunaway(cell: string, delimiter: string, source: () => string): boolean {
  if (!cell.startsWith('"') || !(cell.includes(delimiter) || /[\r\n]/.test(cell))) return false;
  return !source().includes(`"${cell.replaceAll('"', '""')}"`);
}

/** Cells may be missing, so text with another delimiter would otherwise be stored as keys. */
function checkDelimiter(cells: readonly string[], delimiter: string, schema: Schema): void {
  const other = COMMON_DELIMITERS.find((usual) => usual !== delimiter && cells[0].includes(usual));
  const fitsBetter =
    other !== undefined &&
    cells.length <= schema.fields.length &&
    cells.join(delimiter).split(other).length > cells.length;
  if (!fitsBetter) return;
  const shown = JSON.stringify(other);
  throw new ShardwellError(
    'invalid_request',
    `The first line seems to be divided by ${shown}`,
    `Send "delimiter":${shown}, or give that line all its cells.`,
  );
}

function addLine(sorter: BulkSorter, schema: Schema, [key, ...cells]: readonly string[], fills: Fills): void {
  const { fields, definition } = schema;
  if (cells.slice(fields.length).some((cell) => cell !== '')) {
    throw new ShardwellError(
      'invalid_value',
      `The line has ${cells.length} values after its key, and the object ${fields.length} fields`,
    );
  }
  if (sorter.index === 0 && isHeader(key, cells, schema)) {
    throw new ShardwellError('invalid_value', 'The first line is a header; the text must have none');
  }
  if (sorter.index === 0 && /^sep=.?$/i.test(key) && cells.join('') === '') {
    throw new ShardwellError('invalid_value', 'The first line names a delimiter; the text must have only records');
  }
  const row = RecordEncoder.of(schema).readCells(cells.slice(0, fields.length), sorter.inserts, fills);
  if (key !== '' || !sorter.addWithoutKey(row)) sorter.add(keyOfText(key, definition.maxKeyBytes), row);
}

function isHeader(key: string, cells: readonly string[], { columns }: Schema): boolean {
  return (
    /^(key|id)$/i.test(key.trim()) &&
    columns.every(({ name }, position) => cells[position]?.trim().toLowerCase() === name.toLowerCase())
  );
}
