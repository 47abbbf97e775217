import { type ByteString, ByteWriter, writeInt32 } from '../base/bytes.js';
import { assert } from '../base/errors.js';
import { pack, Unpacker } from '../base/packed.js';
import { OperandReader } from '../catalog/operand-reader.js';
import type { Schema } from '../catalog/schema.js';
import type { DriverPlan, JoinColumns, JoinLink, RankedRows, RemotePlan } from '../plan/plan.js';
import type { RecordSource } from '../storage/shard/shard.js';
import { cellAsText, exactCell, writeCellAsJson, writeTextForm } from '../types/cells.js';
import { writeCsvField } from '../types/csv-writer.js';
import type { Cell, Field } from '../types/field.js';
import type { RowView } from '../types/row.js';
import { normalCell } from '../types/types.js';
import type { QueryContext } from './context.js';
import { printHits } from './find.js';
import { findByIdentity, IdentityReader, identityOf, isEmptyCell, partsOf } from './identity.js';

/** Roughly what a match takes on the heap, beside its texts. */
const MATCH_BYTES = 128;

const text = new ByteWriter();

/** Packs a row's cells as one text, each after a comma or the delimiter. */
function cellsPrinter(schema: Schema, { operands, csv }: JoinColumns): (out: ByteWriter, row: RowView) => void {
  const readers = operands.map((operand) =>
    operand === null ? undefined : new OperandReader(schema, operand, 'written'),
  );
  return (out, row) => {
    const lengthAt = out.reserve(4);
    for (const reader of readers) {
      out.byte(csv?.delimiter ?? 0x2c);
      if (reader === undefined) out.latin1(csv === undefined ? 'null' : '');
      else if (csv === undefined) writeCellAsJson(out, reader.field, reader.cell(row));
      else {
        const cell = reader.cell(row);
        writeTextForm(text.clear(), reader.field, cell);
        writeCsvField(out, text, reader.field, cell === null, csv);
      }
    }
    writeInt32(out.bytes, lengthAt, out.length - lengthAt - 4);
  };
}

/** The value of the other type that reads the same, if there is one. */
function convert(from: Field, cell: Cell, to: Field): Cell | undefined {
  if (isEmptyCell(from, cell)) return undefined;
  if (from.type === to.type && from.scale === to.scale && from.labels === undefined) return cell;
  if (to.type !== 'variant') return exactCell(to, cellAsText(from, cell));
  writeCellAsJson(text.clear(), from, cell);
  return exactCell(to, text.view().toString());
}

function linkReader(schema: Schema, { local, remoteFields }: JoinLink): (row: RowView) => ByteString {
  const readers = partsOf(local, remoteFields.length > 1).map((part) => new OperandReader(schema, part));
  return (row) =>
    identityOf(
      remoteFields,
      readers.map((reader, part) =>
        normalCell(remoteFields[part], convert(reader.field, reader.cell(row), remoteFields[part])),
      ),
    );
}

export function driverRows(context: QueryContext, plan: DriverPlan): Promise<RankedRows> {
  const { schema } = context;
  const links = plan.links.map((link) => linkReader(schema, link));
  const printCells = cellsPrinter(schema, plan.columns);
  return printHits(context, plan, {
    print(out, row) {
      for (const identityAskedBy of links) pack(out, identityAskedBy(row));
      printCells(out, row);
    },
  });
}

/** For each identity that some record has: the identity, the lowest such key, and that record's cells, all packed. */
export async function remoteRows(context: QueryContext, plan: RemotePlan): Promise<Uint8Array> {
  const { schema, budget, pace, snapshot } = context;
  const wanted = new Set<ByteString>();
  for (const list = new Unpacker(plan.identities); list.hasMore; ) wanted.add(list.next());
  const best = new Map<ByteString, { key: ByteString; shard: RecordSource; slot: number }>();
  await findByIdentity(
    context,
    new IdentityReader(schema, plan.remote, plan.byParts),
    wanted,
    (identity, shard, { key, slot }) => {
      const known = best.get(identity);
      if (known === undefined) budget.spend(MATCH_BYTES + identity.length + key.length);
      if (known === undefined || key < known.key) best.set(identity, { key, shard, slot });
    },
  );
  const printCells = cellsPrinter(schema, plan.columns);
  const out = new ByteWriter();
  for (const [identity, { key, shard, slot }] of best) {
    const entry = shard.recordAt(slot, snapshot, 'scan');
    assert(entry !== undefined, 'a match stays visible at its snapshot');
    const before = out.length;
    pack(out, identity);
    pack(out, key);
    printCells(out, shard.rowOf(entry));
    budget.spend(out.length - before);
    if (pace.due()) await pace.pause();
  }
  return out.take();
}
