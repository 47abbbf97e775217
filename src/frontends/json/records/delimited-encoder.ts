/** Reads the records of a bulk request from lines of `key,value,value...`, quoted as in RFC 4180. */

import { asBuffer } from '../../../base/bytes.js';
import { ShardwellError, toFailure } from '../../../base/errors.js';
import { COMMON_DELIMITERS, CsvReader, type CsvRecord } from '../../../base/text/csv-reader.js';
import { Schema } from '../../../catalog/schema.js';
import { Fills } from '../../../engine/commit/fills.js';
import type { Job } from '../../../engine/threads/job.js';
import { KeyFields } from '../parameters/key-fields.js';
import { type BulkInput, BulkSorter, type EncodedBulk } from './bulk-sorter.js';
import { keyOfText, RecordEncoder } from './record-encoder.js';

const CHUNK_BYTES = 16 * 1024;
const NO_VALUES = new ShardwellError(
  'invalid_value',
  'The line has no values, like a title or a comment; if it is a key, quote it',
);

export const encodeDelimited: Job<BulkInput, EncodedBulk> = {
  name: 'encodeDelimited',
  async run(input, pace, host) {
    const schema = new Schema(input.definition);
    const fills = new Fills(host, input.sequences, input.ttlMs);
    const sorter = new BulkSorter(input, fills, KeyFields.of(schema));
    const delimiter = String.fromCharCode(input.delimiter ?? 0x2c);
    const text = asBuffer(input.source.bytes).subarray(input.source.start, input.source.end);
    const isRemark = remarkTestOf(text, delimiter);
    for (const records of recordsOf(text, delimiter)) {
      for (const record of records) {
        const { cells, line, problem } = record;
        if (problem !== undefined) {
          throw new ShardwellError('invalid_request', `Invalid delimited text, line ${line}: ${problem}`);
        }
        if (cells.every((cell) => cell.trim() === '')) continue;
        if (sorter.index === 0) checkDelimiter(cells, delimiter, schema);
        try {
          if (sorter.inserts && isRemark(record)) throw NO_VALUES;
          addLine(sorter, schema, cells, emptyTextsIn(record, delimiter), fills);
        } catch (error) {
          sorter.reject(toFailure(error), () => cells[0], `line ${line}`);
        }
      }
      sorter.spend();
      if (pace.due()) await pace.pause();
    }
    return sorter.finish();
  },
};

function* recordsOf(text: Buffer, delimiter: string): Generator<CsvRecord[]> {
  const [reader, decoder] = [new CsvReader({ delimiter }), new TextDecoder()];
  for (let at = 0; at < text.length; at += CHUNK_BYTES) {
    yield* reader.read(decoder.decode(text.subarray(at, at + CHUNK_BYTES), { stream: true }));
  }
  yield* reader.end();
}

/**
 * Finds what would otherwise be stored as the key of an empty record: a line without a delimiter among lines that have
 * one, and a first line without values that an empty row sets off.
 */
function remarkTestOf(text: Buffer, delimiter: string): (record: CsvRecord) => boolean {
  if (!text.includes(delimiter)) return () => false;
  const [, second, ...rest] = text.toString('utf8', 0, CHUNK_BYTES).split(/\r\n?|\n/, 3);
  const isFirstSetOff = rest.length > 0 && second.replaceAll(delimiter, '').trim() === '';
  return ({ cells, quoted, line }) =>
    quoted.at(0) !== 0 && (cells.length === 1 || (line === 1 && isFirstSetOff && cells.slice(1).join('') === ''));
}

/**
 * The places, after the key, of the cells that are `""`. A program that quotes a key without need quotes by habit, and
 * means no more by `""` than by an empty cell.
 */
function emptyTextsIn({ cells, quoted }: CsvRecord, delimiter: string): number[] {
  const [key] = cells;
  if (quoted.at(0) === 0 && !key.includes(delimiter) && !/["\r\n]/.test(key)) return [];
  return quoted.filter((place) => cells[place] === '').map((place) => place - 1);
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

function addLine(
  sorter: BulkSorter,
  schema: Schema,
  [key, ...cells]: readonly string[],
  emptyTexts: readonly number[],
  fills: Fills,
): void {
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
  const row = RecordEncoder.of(schema).readCells(cells.slice(0, fields.length), emptyTexts, sorter.inserts, fills);
  if (key !== '' || !sorter.addWithoutKey(row)) sorter.add(keyOfText(key, definition.maxKeyBytes), row);
}

function isHeader(key: string, cells: readonly string[], { columns }: Schema): boolean {
  return (
    /^(key|id)$/i.test(key.trim()) &&
    columns.every(({ name }, position) => cells[position]?.trim().toLowerCase() === name.toLowerCase())
  );
}
