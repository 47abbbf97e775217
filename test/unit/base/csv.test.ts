import { parse } from 'csv-parse/sync';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ByteWriter } from '../../../dist/base/bytes.js';
import { CsvReader } from '../../../dist/base/text/csv-reader.js';
import { unescapeFormula, writeCsvRow } from '../../../dist/types/csv-writer.js';

const RUNS = 400 * Number(process.env.ROUNDS ?? 1);
const textOf = (maxLength: number) =>
  fc.string({
    unit: fc.constantFrom(...'aa,,;""\n\r \t\v\0\xa0\x85\u2003\ufeff\u180e§é😀=\''),
    maxLength,
    size: 'max',
  });
const delimiters = fc.constantFrom(',', '\t', ' ', '§');
const steps = fc.integer({ min: 1, max: 30 });

/** Gives the text to a reader `step` characters at a time. */
function read(text: string, delimiter = ',', step = 1000) {
  const reader = new CsvReader({ delimiter });
  const parts = text.match(new RegExp(`.{1,${step}}`, 'gsu')) ?? [];
  return [...parts.flatMap((part) => [...reader.read(part)]), ...reader.end()].flat();
}

function written(cells: (string | null)[], delimiter: string, escapesFormulas = false): string {
  const out = new ByteWriter();
  const style = { delimiter: delimiter.charCodeAt(0), escapesFormulas, keepsNul: true };
  writeCsvRow(
    out,
    cells.map((text) => (text === null ? null : { text, kind: 'text' })),
    style,
  );
  return out.view().toString();
}

test('what is written reads back the same, with NULL apart from the empty text, wherever the text is cut', () => {
  const table = fc.array(fc.array(fc.option(textOf(5)), { minLength: 2, maxLength: 4 }), { maxLength: 8 });
  const ends = fc.constantFrom('\n', '\r\n', '\r');
  const property = fc.property(table, delimiters, ends, steps, (rows, delimiter, end, step) => {
    const text = rows.map((row) => written(row, delimiter) + end).join('');
    const records = read(text, delimiter, step).map(({ cells, quoted }) =>
      cells.map((cell, at) => (cell === '' && !quoted.includes(at) ? null : cell)),
    );
    expect(records).toEqual(rows);
    expect(parse(text, { delimiter, relax_column_count: true })).toEqual(
      rows.map((row) => row.map((cell) => cell ?? '')),
    );
  });
  fc.assert(property, { seed: 7, numRuns: RUNS });
});

test('any text gives the same records and lines, wherever it is cut', () => {
  const property = fc.property(textOf(40), delimiters, steps, (text, delimiter, step) => {
    expect(read(text, delimiter, step)).toEqual(read(text, delimiter));
  });
  fc.assert(property, { seed: 8, numRuns: RUNS });
});

test('the shortcut for single lines gives what the parser gives', () => {
  const property = fc.property(fc.array(textOf(6), { maxLength: 8 }), delimiters, (lines, delimiter) => {
    const text = lines.join('\n');
    // A line with one quote ends the shortcut.
    expect(read(`a\n${text}`, delimiter).slice(1)).toEqual(read(`a"\n${text}`, delimiter).slice(1));
  });
  fc.assert(property, { seed: 10, numRuns: RUNS });
});

test('a broken record takes only its first line with it', () => {
  const records = read('a,"open\r\nb, "x" \r\n"c"d,1\r\n"two\r\nlines",5" nail\r\n"never');
  expect(records.map(({ line, cells, problem }) => [line, problem ?? cells])).toEqual([
    [1, 'a quote is not closed at the end of its cell'],
    [2, ['b', 'x']],
    [3, 'there is text after a closing quote'],
    [4, ['two\r\nlines', '5" nail']],
    [6, 'a quote is not closed'],
  ]);
});

test('the apostrophe before a formula can be taken off again', () => {
  const property = fc.property(textOf(5), (text) => {
    const [cell] = read(written([text], ',', true))[0].cells;
    expect([/^\s*=/.test(cell), unescapeFormula(cell)]).toEqual([false, text]);
  });
  fc.assert(property, { seed: 9, numRuns: RUNS });
});
