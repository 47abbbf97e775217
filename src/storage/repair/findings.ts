/** What a repair tells its operator. */
import type { ByteString } from '../../base/bytes.js';

/**
 * `mended`: nothing is lost. `lost`: it is gone. `older`: an earlier version, or a record that had been deleted, is
 * current again. `doubtful`: that may be so, and nothing on disk can tell.
 */
export type Verdict = 'mended' | 'lost' | 'older' | 'doubtful';

export interface Finding {
  readonly verdict: Verdict;
  readonly path: string;
  readonly key?: ByteString | undefined;
  readonly text: string;
}

export function describeFinding({ verdict, path, key, text }: Finding): string {
  const named = key === undefined ? '' : `key ${JSON.stringify(Buffer.from(key, 'latin1').toString())}: `;
  return `${verdict}: ${path}: ${named}${text}`;
}
