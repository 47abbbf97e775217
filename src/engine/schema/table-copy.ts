/** Copies a table's records into a staged table by ordinary commits, converting them if need be. */

import { excerpt, ShardwellError } from '../../base/errors.js';
import { withoutPast } from '../../catalog/alterations.js';
import type { TableDefinition } from '../../catalog/table.js';
import type { SlotPosition } from '../../plan/plan.js';
import type { Caller, View } from '../runtime.js';
import { Session } from '../session.js';
import type { Table } from '../tables/table.js';
import type { TableData } from '../tables/table-data.js';
import type { ExportedPiece, ExportPlan } from '../threads/messages.js';
import { type Converted, isGenerated, type Unconverted } from './conversion.js';

/** How the records get other fields. */
export interface Rewrite {
  /** With its older versions, and so with what the stored rows read as in its new fields. */
  readonly definition: TableDefinition;
  /** The ids of the fields whose values may change. */
  readonly converted: readonly number[];
  readonly makesKeys: boolean;
  /** The sequences that only new fields draw from, and that start at 1. */
  readonly counters: readonly string[];
  convert(piece: Unconverted): Promise<Converted>;
}

/** For work that takes as long as its table is large. */
export function unhurried(view?: View): Caller {
  return { session: new Session(), timeoutMs: 0, view };
}

/** The table's records at a view, or those that have changed since an earlier one which is still pinned. */
export async function* exportPieces(
  table: Table,
  view: View,
  plan: Omit<ExportPlan, 'from'>,
): AsyncGenerator<ExportedPiece> {
  for (const link of table.data.runtime.links) {
    for (let from: SlotPosition | undefined = { shard: 0, slot: 0 }; from !== undefined; ) {
      const [piece]: ExportedPiece[] = await table.read(
        unhurried(view),
        { ...plan, from },
        (asked, read) => asked.call('exportRecords', read),
        [link],
      );
      if (piece.count > 0) yield piece;
      from = piece.next;
    }
  }
}

/** Writes one piece of an export, as an ordinary commit. */
export async function fill(staged: Table, mutations: readonly Uint8Array[], isPlain = true): Promise<void> {
  const changes = mutations.map((own) => ({ kind: 'records', mutations: [own], isPlain }) as const);
  const write = { changes, dryRun: false, uniques: [], dropsViolators: false };
  const [taken] = (await staged.writeBulk(unhurried(), write)).rejected;
  if (taken === undefined) return;
  throw new ShardwellError('unique_violation', `Two rows would have the key "${excerpt(taken.key ?? '')}"`);
}

export class TableCopy {
  /** The commit that the copy is complete up to. */
  #upTo = 0;

  /** `checkAlive` is called between pieces, and ends the copying by throwing. */
  constructor(
    private readonly source: Table,
    private readonly staged: Table,
    private readonly rewrite: Rewrite | undefined,
    private readonly checkAlive: () => void,
  ) {}

  /** Copies what has been written since the last round, whose view must still be pinned. Returns how much that was. */
  async round(view: View): Promise<number> {
    const { source, staged, rewrite } = this;
    const [{ id, splits }, { allowance }] = [staged.definition, staged.data];
    const target = rewrite === undefined ? staged.definition : { ...withoutPast(source.definition), id, splits };
    const plan = { since: this.#upTo, target, workers: source.data.runtime.links.length };
    let count = 0;
    for await (const piece of exportPieces(source, view, plan)) {
      const mutations = rewrite === undefined ? piece.mutations : await this.#converted(piece, target, rewrite);
      this.checkAlive();
      await fill(staged, mutations, !rewrite?.makesKeys);
      // The quota is tested at the commit. Until then, a copy may grow by no more than all of it.
      allowance.checkRoom(staged.data.liveBytes - source.data.liveBytes - allowance.storedBytes);
      count += piece.count;
    }
    this.#upTo = view.snapshot;
    return count;
  }

  async #converted(
    { mutations, count }: ExportedPiece,
    source: TableDefinition,
    { definition, makesKeys, counters, convert }: Rewrite,
  ): Promise<Uint8Array[]> {
    const { definition: target, data: staged } = this.staged;
    const sequences = new Map<string, number>();
    for (const field of target.fields) {
      if (field.fill?.kind !== 'sequence' || !isGenerated(field) || source.fields.some(({ id }) => id === field.id))
        continue;
      const { name } = field.fill;
      // Writers may be drawing from any other, so that moves on the old table, which hands it on.
      const drawn = draw(counters.includes(name) ? staged : this.source.data, name, count);
      if (!sequences.has(name)) sequences.set(name, drawn);
    }
    const missings = new Map(definition.fields.map(({ id, missing }) => [id, missing]));
    const result = await convert({ source, target, mutations, sequences, missings, makesKeys });
    const { autoKey } = target;
    if (autoKey?.kind === 'sequence' && result.highestKey > (staged.sequences.get(autoKey.name) ?? 0)) {
      staged.sequences.set(autoKey.name, result.highestKey);
    }
    return result.mutations;
  }
}

/** Returns the value before those that it takes. */
function draw(data: TableData, name: string, count: number): number {
  const last = data.sequences.get(name) ?? 0;
  data.setSequences(new Map([[name, last + count]]));
  return last;
}

/** Throws as a rewrite would for a record that cannot be converted, and writes nothing. */
export async function tryRewrite(table: Table, view: View, { definition, makesKeys, convert }: Rewrite): Promise<void> {
  const [source, target] = [table.definition, definition].map(withoutPast);
  const plan = { since: 0, target: source, workers: table.data.runtime.links.length };
  for await (const { mutations } of exportPieces(table, view, plan)) {
    await convert({ source, target, mutations, sequences: new Map(), missings: new Map(), makesKeys });
  }
}
