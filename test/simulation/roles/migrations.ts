/**
 * A tenant whose schema keeps changing: by single statements, by transactions with savepoints, and by `revert`. Meanwhile
 * a second connection reads its past and follows its feed. History may be gone only once it is older than the retention.
 */
import assert from 'node:assert/strict';
import { isDeepStrictEqual } from 'node:util';
import { type Random, range } from '../../support/random.js';
import { Rejection } from '../model.js';
import { copyOf, Follower } from './follower.js';
import { asking, isRefusal, ReadFailure, type Role, type Step, type Surroundings } from './role.js';
import { drawStatement } from './statements.js';
import { readTables, reverted, type Tables } from './tables.js';

const RETENTIONS_MS = [1000, 8000, 20_000, 3_600_000];
const ISOLATIONS = ['read_committed', 'repeatable_read', 'serializable'];
const BOOKMARKS_KEPT = 6;
/** The second is for an object of which nothing is left. */
const GONE = ['history_unavailable', 'object_not_found'];

/** A durable state of the past. */
interface Bookmark {
  readonly commit: number;
  readonly timeMs: number;
  readonly tables: Tables;
}

/** One part of a transaction. It throws a `ReadFailure` if the server refuses. */
type Action = (send, around: Surroundings) => Promise<unknown>;

function expecting({ mode, ...parameters }, code?: string): Action {
  return async (send) => {
    const reply = await send(mode, parameters);
    if (isRefusal(reply)) throw new ReadFailure(reply);
    assert.equal(reply.code, code, `${mode} ${JSON.stringify(parameters)} gives ${JSON.stringify(reply)}`);
  };
}

function seeing(inside: Tables, outside: Tables): Action {
  return async (send, { connect }) => {
    assert.deepEqual(await readTables(asking(send)), inside, 'a transaction sees its own changes');
    assert.deepEqual(await readTables(asking(connect())), outside, 'nobody else does');
  };
}

/** Gives the reply to a request that the server refuses, and throws any other error on. */
function refusalOf(error) {
  if (error instanceof ReadFailure && isRefusal(error.reply)) return error.reply;
  throw error;
}

class Migrations implements Role {
  readonly dir = 'east';
  readonly initial = {};
  readonly setup;
  readonly #retainMs: number;
  #lastMark = 100;
  #bookmarks: Bookmark[] = [];
  #follower: Follower | undefined;
  /** What the follower may show between two commits: the newest bookmark, or a state that a step has aimed at since. */
  #copies = [];

  constructor(private readonly random: Random) {
    this.#retainMs = random.pick(RETENTIONS_MS);
    this.setup = [
      ['add-dir', {}],
      ['set-dir', { history_retain: `${this.#retainMs / 1000}s` }],
    ];
  }

  read(ask) {
    return readTables(ask);
  }

  next(random: Random, tables: Tables): Step {
    const roll = random.below(100);
    if (roll < 20 || this.#bookmarks.length === 0) return this.#bookmark(tables);
    const { after, run, ...step } = this.#change(roll, tables);
    if (!(after instanceof Rejection)) this.#copies.push(copyOf(after));
    return {
      ...step,
      // No request is sent once the model has lost track, so no other state meets this step.
      apply: (state) => (isDeepStrictEqual(state, tables) ? after : state),
      run: async (send, around) => (await Promise.all([run(send, around), this.#lookBack(around)]))[0],
    };
  }

  #change(roll: number, tables: Tables) {
    if (roll < 38) return this.#statement(tables);
    if (roll < 42 && Object.keys(tables).length > 0) return this.#upkeep(tables);
    return roll < 60 ? this.#revert(tables) : this.#transaction(tables);
  }

  #statement(tables: Tables) {
    const { request, after, code } = drawStatement(this.random, tables, ++this.#lastMark, true);
    const { mode, ...parameters } = request;
    return { name: 'migration', after: code ? new Rejection(code) : after, run: (send) => send(mode, parameters) };
  }

  #upkeep(tables: Tables) {
    const object = this.random.pick(Object.keys(tables).sort());
    const kind = this.random.pick([{}, { compact: true }, { splits: 8 }, { splits: 16 }]);
    const run = (send) => send('vacuum', { object, keep_history: true, ...kind });
    return { name: 'vacuum that keeps history', after: tables, run };
  }

  #revert(tables: Tables) {
    const { random } = this;
    const bookmark = random.pick(this.#bookmarks);
    const object = random.chance(0.4) ? random.pick(Object.keys({ ...tables, ...bookmark.tables }).sort()) : undefined;
    const [outcome, isDry] = [reverted(bookmark.tables, tables, object), random.chance(0.1)];
    return {
      name: 'revert',
      after: isDry && !(outcome instanceof Rejection) ? tables : outcome,
      run: (send) => send('revert', { to: bookmark.commit, object, dry_run: isDry }),
      lossOf: (reply, { nowMs }) => (this.#hasExpired(reply, bookmark, nowMs()) ? 'expired history' : undefined),
    };
  }

  #transaction(before: Tables) {
    const { random } = this;
    const { actions, after } = this.#script(before);
    const ending = after === undefined || random.chance(0.15) ? 'rollback' : 'commit';
    const begin = expecting({ mode: 'begin', isolation: random.pick(ISOLATIONS) });
    const run = async (send, around) => {
      try {
        for (const action of [begin, ...actions]) await action(send, around);
      } catch (error) {
        const refusal = refusalOf(error);
        await send('rollback');
        return refusal;
      }
      return send(ending);
    };
    return { name: `migration with ${ending}`, after: ending === 'commit' ? after : before, run };
  }

  /** It has no `after` if a statement fails with no savepoint to return to. */
  #script(before: Tables): { actions: Action[]; after?: Tables } {
    const [{ random }, actions, saved] = [this, [], []];
    let tables = before;
    for (const _ of range(2 + random.below(7))) {
      if (random.chance(0.25)) actions.push(expecting({ mode: 'savepoint', name: `s${saved.push(tables) - 1}` }));
      const { request, after, code } = drawStatement(random, tables, ++this.#lastMark, false);
      actions.push(expecting(request, code));
      tables = after;
      if (code !== undefined && saved.length === 0) return { actions };
      if (code !== undefined || (saved.length > 0 && random.chance(0.2))) {
        saved.length = 1 + random.below(saved.length);
        actions.push(expecting({ mode: 'rollback', to: `s${saved.length - 1}` }));
        tables = saved.at(-1);
      }
      if (random.chance(0.06)) actions.push(seeing(tables, before));
    }
    return { actions, after: tables };
  }

  /** The follower catches up, and must then have just these tables. */
  #bookmark(tables: Tables): Step {
    const note = async (ask, around: Surroundings) => {
      // Until the engine has recovered, a crash may bring a refused step back.
      if (!around.takesWrites()) return { code: 'unavailable' };
      const timeMs = around.nowMs();
      const { next: commit } = await ask('changes', { after: 'now' });
      if (await this.#follow(ask, around, Number.POSITIVE_INFINITY)) {
        assert.deepEqual(this.#follower.copy, copyOf(tables), 'the follower has all commits');
        around.tally.add('followers that caught up');
      }
      this.#follower ??= new Follower(commit, tables);
      this.#copies = [copyOf(tables)];
      this.#bookmarks = [...this.#bookmarks, { commit, timeMs, tables }].slice(-BOOKMARKS_KEPT);
      return {};
    };
    return {
      name: 'bookmark',
      apply: (state) => state,
      run: (send, around) => note(asking(send), around).catch(refusalOf),
    };
  }

  async #lookBack(around: Surroundings) {
    const [{ random }, ask] = [this, asking(around.connect())];
    await around.sleep(random.below(60));
    if (random.chance(0.3)) await this.#readPast(ask, around, random.pick(this.#bookmarks)).catch(refusalOf);
    if (random.chance(0.5)) await this.#follow(ask, around, 3).catch(refusalOf);
  }

  async #readPast(ask, { nowMs, tally }: Surroundings, bookmark: Bookmark) {
    const { commit, tables } = bookmark;
    try {
      assert.deepEqual(await readTables(ask, { as_of: commit }), tables, `as_of ${commit}`);
      for (const [object, { rows }] of Object.entries(tables)) {
        assert.equal(await ask('count', { object, as_of: commit }), Object.keys(rows).length);
      }
      tally.add('reads of the past');
    } catch (error) {
      if (!this.#hasExpired(error.reply, bookmark, nowMs())) throw error;
    }
  }

  /** Tells whether there still is a follower. One that has fallen behind the retention starts over at the next bookmark. */
  async #follow(ask, { nowMs, tally }: Surroundings, pages: number) {
    const follower = this.#follower;
    try {
      for (let left = pages; left-- > 0 && (await follower?.advance(ask, this.random.pick([1, 3, 100]))); ) {
        if (follower.isWithinCommit) tally.add('pages that end within a commit');
        const isWhole = follower.isWithinCommit || this.#copies.some((copy) => isDeepStrictEqual(copy, follower.copy));
        assert(isWhole, `at ${follower.position}, the follower has what never was: ${JSON.stringify(follower.copy)}`);
      }
    } catch (error) {
      if (!this.#hasExpired(error.reply, this.#bookmarks.at(-1), nowMs())) throw error;
      this.#follower = undefined;
    }
    return this.#follower !== undefined;
  }

  #hasExpired(reply, { timeMs }: Bookmark, nowMs: number) {
    return GONE.includes(reply?.code) && nowMs - timeMs >= this.#retainMs;
  }
}

export const migrations = (random: Random): Role => new Migrations(random);
