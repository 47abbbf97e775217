/** `watch`: follows the feed of changes, through restarts of the server, without a gap or a repeat. */

import { setTimeout as sleep } from 'node:timers/promises';
import { ShardwellError } from '../../base/errors.js';
import type { Connection } from '../../client/connection.js';
import { looksLikeError, type Parameter, ReplyError } from '../../client/messages.js';
import { rawItems, rawMembers } from '../../client/raw-json.js';
import type { Invocation } from '../command.js';
import { withConnection } from '../endpoint.js';
import { print } from '../output.js';
import { requestOf } from './requests.js';

const PAGE_CHANGES = 10_000;
const WAIT_MS = 20_000;
const RETRY_MS = 500;
const NO_ITEMS = Buffer.from('[]');
const LINE_BREAK = Buffer.from('\n');

export async function watch(invocation: Invocation): Promise<number> {
  const follower = new Follower(invocation);
  for (;;) {
    try {
      await withConnection(invocation, (connection) => follower.follow(connection));
      return 0;
    } catch (error) {
      if (!follower.mayResumeAfter(error)) throw error;
      await sleep(RETRY_MS);
    }
  }
}

/** Each item opens with its commit. The sort is stable, so a commit's events stay before its changes. */
function inOrder(...lists: Buffer[][]): Buffer[] {
  const commitOf = (item: Buffer): number => Number.parseInt(item.toString('latin1', item.indexOf(':') + 1, 32), 10);
  return lists.flat().sort((left, right) => commitOf(left) - commitOf(right));
}

/** A copy that missed such an event would be wrong. */
function movesRecords(event: Buffer): boolean {
  return ['truncate', 'drop', 'rename'].includes(JSON.parse(event.toString()).event);
}

class Follower {
  #after: Parameter;
  #state: 'starting' | 'following' | 'cut off' = 'starting';

  constructor(private readonly invocation: Invocation) {
    this.#after = requestOf(invocation).after;
  }

  /** Resolves when nobody reads the output, or with `--once` when it has caught up. */
  async follow(connection: Connection): Promise<void> {
    const once = this.invocation.flags.has('--once');
    // The first reply comes at once, and so fixes what "now" is.
    for (let waitMs = 0; ; waitMs = once ? 0 : WAIT_MS) {
      const body = await connection.send({
        ...requestOf(this.invocation),
        after: this.#after,
        limit: PAGE_CHANGES,
        wait_ms: waitMs,
      });
      if (looksLikeError(body)) throw new ReplyError(body.toString());
      const members = rawMembers(body);
      const [events, records] = ['events', 'changes'].map((name) => rawItems(members.get(name) ?? NO_ITEMS));
      const changes = inOrder(this.invocation.flags.has('--schema') ? events : events.filter(movesRecords), records);
      if (this.#state !== 'following' && !once) console.error('watching');
      this.#after = JSON.parse(String(members.get('next')));
      this.#state = 'following';
      if (events.length + records.length === 0 && once) return;
      if (changes.length > 0 && !(await print(Buffer.concat(changes.flatMap((change) => [change, LINE_BREAK])))))
        return;
    }
  }

  mayResumeAfter(error: unknown): boolean {
    const isLost = error instanceof ShardwellError && error.code === 'connection_failed';
    const isPassing = isLost || (error instanceof ReplyError && error.body.includes('"retriable":true'));
    if (!isPassing || this.#state === 'starting') return false;
    if (this.#state === 'following') console.error(`lost the server after commit ${this.#after}; trying again`);
    this.#state = 'cut off';
    return true;
  }
}
