/** The two steps between the workers' shares of a join. The packed forms are those of `exec/join.ts`. */

import { type ByteString, ByteWriter } from '../../../base/bytes.js';
import { pack, Unpacker } from '../../../base/packed.js';
import type { Job } from '../../../engine/threads/job.js';
import { Budget } from '../../../exec/budget.js';
import { NO_IDENTITY } from '../../../exec/identity.js';
import { mergeRows } from '../../../exec/output/merge-rows.js';
import type { RankedRows } from '../../../plan/plan.js';
import { type Pace, ROWS_PER_CHECK } from '../../../storage/pacer.js';

export interface DriverPage {
  readonly rows: Uint8Array;
  readonly rowCount: number;
  readonly lastRank: ByteString | undefined;
  /** For each join, the distinct identities that the rows ask for. */
  readonly identities: Uint8Array[];
}

export const collectDriverPage: Job<{ parts: readonly RankedRows[]; limit: number; joinCount: number }, DriverPage> = {
  name: 'collectDriverPage',
  async run({ parts, limit, joinCount }, pace) {
    const out = new ByteWriter();
    const page = await mergeRows(out, parts, 0, limit, undefined, pace);
    const rows = out.take();
    const asked = Array.from({ length: joinCount }, () => ({ seen: new Set([NO_IDENTITY]), list: new ByteWriter() }));
    for (let list = new Unpacker(rows), count = 1; list.hasMore; list.next(), count++) {
      for (const { seen, list: identities } of asked) {
        const identity = list.next();
        if (seen.size < seen.add(identity).size) pack(identities, identity);
      }
      if (count % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
    }
    return { ...page, rows, identities: asked.map(({ list }) => list.take()) };
  },
};

export interface Stitching {
  readonly rows: Uint8Array;
  readonly joins: readonly {
    /** One list from each worker. */
    readonly matches: readonly Uint8Array[];
    /** The cells that stand for no match; absent where that drops the row. */
    readonly unmatched: string | undefined;
  }[];
  readonly isCsv: boolean;
  /** Of the joined rows, these are printed; all are counted. */
  readonly first: number;
  readonly end: number;
  readonly maxBytes: number;
}

/** Each printed row starts with its separator. */
export const stitchJoin: Job<Stitching, { text: Uint8Array; joined: number }> = {
  name: 'stitchJoin',
  async run({ rows, joins, isCsv, first, end, maxBytes }, pace) {
    const answers: Map<ByteString, Match>[] = [];
    for (const { matches } of joins) answers.push(await bestMatches(matches, pace));
    const [out, budget] = [new ByteWriter(), new Budget(maxBytes)];
    let joined = 0;
    for (const list = new Unpacker(rows); list.hasMore; ) {
      const remote = joins.map(({ unmatched }, index) => answers[index].get(list.next())?.cells ?? unmatched);
      const own = list.next();
      if (pace.due()) await pace.pause();
      if (remote.includes(undefined) || joined++ < first || joined > end) continue;
      const cells = own.slice(1) + remote.join('');
      budget.spend(cells.length);
      out.latin1(isCsv ? `\n${cells}` : `,[${cells}]`);
    }
    return { text: out.take(), joined };
  },
};

interface Match {
  readonly key: ByteString;
  readonly cells: ByteString;
}

/** Of several records with one identity, the one with the lowest key is used. */
async function bestMatches(lists: readonly Uint8Array[], pace: Pace): Promise<Map<ByteString, Match>> {
  const best = new Map<ByteString, Match>();
  for (const list of lists.map((bytes) => new Unpacker(bytes))) {
    while (list.hasMore) {
      const [identity, key, cells] = list.take(3);
      const known = best.get(identity);
      if (known === undefined || key < known.key) best.set(identity, { key, cells });
      if (pace.due()) await pace.pause();
    }
  }
  return best;
}
