import { ShardwellError } from '../base/errors.js';

/** A commit, and the time that it was made at. */
export interface Moment {
  readonly commit: number;
  readonly timeMs: number;
}

export const BEGINNING: Moment = { commit: 0, timeMs: 0 };

export function latestOf(moments: Iterable<Moment>): Moment {
  let latest = BEGINNING;
  for (const moment of moments) if (moment.commit > latest.commit) latest = moment;
  return latest;
}

export function historyUnavailable(object: string, commit: number, oldest: number): ShardwellError {
  return new ShardwellError(
    'history_unavailable',
    `The history of [${object}] at commit ${commit} is gone; it reaches back to commit ${oldest}`,
    'Versions are kept for HISTORY_RETAIN, and vacuum ends them at once.',
  );
}
