/** The jobs that print the replies of `history`. */

import { ByteWriter } from '../base/bytes.js';
import { mergeTallies } from '../engine/history/feed.js';
import type { Job } from '../engine/threads/job.js';
import { TALLY_WIDTH } from '../exec/history/commit-tally.js';
import type { Version } from '../exec/history/history.js';
import { hashCovering } from '../storage/chain.js';
import type { Chain } from '../storage/manifest.js';
import type { Moment } from '../storage/moment.js';
import { ROWS_PER_CHECK } from '../storage/pacer.js';
import { checkRowCount } from './context.js';

export interface ObjectTally {
  readonly object: string;
  readonly commits: Float64Array;
}

function writeOpening(out: ByteWriter, { commit, timeMs }: Moment, chain: Chain): void {
  const opening = JSON.stringify({ commit, at: new Date(timeMs).toISOString(), hash: hashCovering(chain, commit) });
  out.latin1(`${out.length > 0 ? ',' : ''}${opening.slice(0, -1)},`);
}

interface CommitsInput {
  readonly tallies: readonly ObjectTally[];
  readonly limit: number;
  readonly maxRows: number;
  readonly chain: Chain;
}

export const renderCommits: Job<CommitsInput, Uint8Array> = {
  name: 'renderCommits',
  async run({ tallies, limit, maxRows, chain }, pace) {
    const plan = { after: 0, limit, newestFirst: true };
    const merged = (
      await mergeTallies(
        plan,
        tallies.map(({ commits }) => commits),
        pace,
      )
    ).pack();
    checkRowCount(merged.length / TALLY_WIDTH, maxRows);
    const places = tallies.map(() => 0);
    const out = new ByteWriter();
    for (let at = 0; at < merged.length; at += TALLY_WIDTH) {
      const [commit, timeMs, changes] = merged.subarray(at);
      const objects = new Set<string>();
      for (const [index, { object, commits }] of tallies.entries()) {
        if (commits[places[index]] !== commit) continue;
        objects.add(object);
        places[index] += TALLY_WIDTH;
      }
      writeOpening(out, { commit, timeMs }, chain);
      out.utf8(JSON.stringify({ objects: [...objects], changes }).slice(1));
      if (at % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
    }
    return out.take();
  },
};

export const renderVersions: Job<{ versions: readonly Version[]; chain: Chain }, Uint8Array> = {
  name: 'renderVersions',
  async run({ versions, chain }, pace) {
    const out = new ByteWriter();
    for (const version of versions) {
      writeOpening(out, version, chain);
      out.latin1(`${version.text}}`);
      if (pace.due()) await pace.pause();
    }
    return out.take();
  },
};
