import { expect, test } from 'vitest';
import { ByteWriter } from '../../../dist/base/bytes.js';
import { parseFieldSpec } from '../../../dist/catalog/field-spec.js';
import { Schema } from '../../../dist/catalog/schema.js';
import { firstVersion, KEY_OPERAND } from '../../../dist/catalog/table.js';
import { CellPrinter } from '../../../dist/exec/output/cell-printer.js';
import { RowPrinter } from '../../../dist/exec/output/row-printer.js';
import { parseCell } from '../../../dist/types/cells.js';
import { RowBuilder, RowView } from '../../../dist/types/row.js';
import { Random, range, SEED } from '../../support/random.js';

const random = new Random(SEED);
const text = () =>
  range(random.below(20))
    .map(() => random.pick(['a', ' ', '!', '#', '[', 'é', '😀', '\x7f']))
    .join('');
const mayEscape = () => text() + (random.chance(0.03) ? random.pick(['"', '\\', '\n', '\0', '\x1f']) : '') + text();
const signed = (digits: number) =>
  random.pick(['', '-']) +
  range(1 + random.below(digits))
    .map(() => random.below(10))
    .join('');
const VALUES = {
  'varchar:200': () => random.pick(['', mayEscape()]),
  'varchar:9000': () => (random.chance(0.02) ? 'x'.repeat(8000 + random.below(400)) : mayEscape()),
  text: mayEscape,
  byte: () => random.pick([0, 255, random.below(256)]),
  tinyint: () => random.pick([0, -128, 127]),
  short: () => random.pick([0, -32768, signed(4)]),
  int: () => random.pick([0, -(2 ** 31), signed(9)]),
  long: () => random.pick([0, '-9223372036854775808', '9223372036854775807', signed(18)]),
  'numeric:19,2': () => random.pick([0, -0.05, `${signed(16)}.${random.below(100)}`, signed(5)]),
  'numeric:19,18': () => random.pick([0, 1, '-0.000000000000000001', '9.223372036854775807']),
  double: () =>
    random.chance(0.05) ? random.pick([1e21, 1e-7, 1 / 3, 1e9]) : `${signed(9)}.${random.pick([0, 5, '000001', 25])}`,
  float: () => random.pick([0, 0.1, -3, 100]),
  bool: () => random.pick([true, false]),
  date: () => random.pick(['0001-01-01', '2026-12-31']),
  datetime: () => random.pick(['0099-02-03 00:00:00', '2026-12-31 23:59:09']),
};

function randomSchema() {
  const types = range(3 + random.below(12)).map(() => random.pick(Object.keys(VALUES)));
  const specs = types.map((type, id) => `f${'é'.repeat(id % 3)}${id}:${type}${random.pick(['', ':nullable'])}`);
  const definition = { id: 0, name: 't', splits: 8, maxKeyBytes: 200, indexes: [], nextIndexId: 0 };
  return {
    types,
    schema: new Schema({ ...definition, ...firstVersion(specs.map((spec, id) => parseFieldSpec(spec, id))) }),
  };
}

function randomRow({ layout }, types) {
  const builder = new RowBuilder(layout);
  for (const place of layout.places) {
    const isZero = place.field.type.startsWith('date') && random.chance(0.1);
    const cell = isZero ? 0 : parseCell(place.field, String(VALUES[types[place.position]]()));
    builder.setCell(place, random.chance(0.15) ? null : cell);
  }
  const out = new ByteWriter();
  out.utf8(`...k${mayEscape()}`);
  const keyEnd = out.length;
  builder.writeTo(out);
  return new RowView(layout).load(layout, out.bytes, 3, keyEnd, keyEnd, out.length);
}

test('the WebAssembly printer gives the very bytes of the plain one, and takes most rows', () => {
  let [taken, total] = [0, 0];
  for (const _ of range(150)) {
    const { types, schema } = randomSchema();
    const ids = range(3 + random.below(6)).map(() => random.below(types.length));
    const [style, format] = random.pick([
      ['record', { shape: 'value' }],
      ['asText', { shape: 'value', projection: ids }],
      ['typed', { shape: 'typed', projection: [KEY_OPERAND, ...ids] }],
    ]);
    const quick = CellPrinter.of(
      schema.layout,
      format.projection?.map((id) => schema.fieldOf(id)) ?? schema.columns,
      style,
    );
    for (const row of range(40).map(() => randomRow(schema, types))) {
      const [expected, found] = [new ByteWriter(), new ByteWriter()];
      // A printer's first row is always printed the plain way.
      new RowPrinter(schema, format).print(expected, row);
      total++;
      if (!quick.print(found, row)) continue;
      taken++;
      expect(found.view().toString().slice(1)).toBe(expected.view().toString().slice(1, -1));
    }
  }
  expect(taken / total).toBeGreaterThan(0.7);
  expect(taken).toBeLessThan(total);
});

test('a row whose texts run beyond its end is left to the plain printer, which refuses it', () => {
  const fields = firstVersion(['a:text', 'b:int', 'c:varchar:9'].map((spec, id) => parseFieldSpec(spec, id)));
  const { layout, columns } = new Schema({ id: 0, name: 't', splits: 8, indexes: [], ...fields });
  for (const length of [1, 2 ** 31, 2 ** 32 - 1]) {
    const bytes = Buffer.alloc(layout.fixedBytes);
    bytes.writeUInt32LE(length, layout.textPlaces[0].offset);
    const row = new RowView(layout).load(layout, bytes, 0, 0, 0);
    expect(CellPrinter.of(layout, columns, 'record').print(new ByteWriter(), row)).toBe(false);
  }
});
