/**
 * Writes a file's rows, all or none: in one transaction, or, for a new table that is too large for one, into a draft
 * that gets its name when it is whole. Only `--in-pieces` into an existing table can leave a part.
 */
import { ReplyError } from '../../client/messages.js';
import { counted } from '../../values/counted.js';
import { ShardwellError } from '../../values/errors.js';
import { quotedName } from '../../values/names.js';
import type { Session } from '../shell/session.js';
import type { BadRows } from './bad-rows.js';
import { createStatement, type NewTable } from './new-table.js';
import { type LineRecord, PieceWriter } from './piece-writer.js';
import { joinedPiecesOf, piecesOf } from './pieces.js';
import type { Plan } from './plan.js';
import type { Rows } from './row.js';

export const NOTHING_IMPORTED = 'Nothing was imported.';
/** A write that met a failing disk or worker may still be there after recovery. */
const UNCERTAIN = ['write_failed', 'unavailable'];

export class Load {
  /** The table that this import has made and not yet finished. */
  #made: string | undefined;
  #committed = { rows: 0, line: 0 };
  /** The step that makes rows visible has been sent, and not answered. */
  #isInDoubt = false;
  #isCancelled = false;

  constructor(
    private readonly session: Session,
    private readonly rows: Rows,
    private readonly plan: Plan,
    private readonly badRows: BadRows,
  ) {}

  /** Resolves to the number of rows. */
  async run(inPieces: boolean): Promise<number> {
    const { creation, table } = this.plan;
    if (creation === undefined) return this.#fill(table.name, inPieces);
    if (inPieces) return this.#fillDraft(creation);
    await this.#create(table.name, creation);
    try {
      return (await this.#fillAtOnce()) ?? (await this.#fill(table.name, false));
    } catch (error) {
      if (!outgrewTransaction(error)) throw error;
      await this.#dropMade();
      this.badRows.restart();
      return this.#fillDraft(creation);
    }
  }

  /** It takes effect at the next piece. Once the last commit has been sent, it is too late. */
  cancel(): void {
    this.#isCancelled = true;
  }

  /** After a failure: takes back what it can, and says what has become of the rows. */
  async abandon(): Promise<string> {
    const made = this.#made;
    if (this.#isInDoubt) return this.account();
    const isClean = await this.#dropMade().then(
      () => true,
      () => false,
    );
    return isClean
      ? this.account()
      : `${this.account()} The table ${made}, which was made for it, could not be removed.`;
  }

  account(): string {
    const { rows, line } = this.#committed;
    const { creation, table } = this.plan;
    if (rows === 0 || creation !== undefined) {
      const doubt = `The commit was not confirmed: all its rows were imported, or none. Count those of ${table.name}.`;
      return this.#isInDoubt ? doubt : NOTHING_IMPORTED;
    }
    const rest = this.#isInDoubt ? 'The next piece was not confirmed: all of it was, or none.' : 'No later one was.';
    return `${counted(rows, 'row')} up to line ${line} had been imported. ${rest}`;
  }

  async #fillDraft(creation: NewTable): Promise<number> {
    const draft = `import_draft_${Date.now().toString(36)}_${process.pid}`;
    await this.#create(draft, creation);
    const count = await this.#fill(draft, true);
    const sql = `ALTER TABLE ${quotedName(draft)} RENAME TO ${quotedName(this.plan.table.name)};`;
    await this.#publish(() => this.session.ask({ mode: 'sql', sql, timeout_ms: 2 ** 31 - 1 }));
    return count;
  }

  async #create(name: string, creation: NewTable): Promise<void> {
    const { session } = this;
    try {
      await session.sql(createStatement(name, creation));
    } catch (error) {
      if (!(error instanceof ReplyError) || error.code !== 'unknown_dir') throw error;
      await session.sql(`CREATE DATABASE ${quotedName(session.dir)};`);
      await session.sql(createStatement(name, creation));
    }
    this.#made = name;
  }

  /**
   * A new table seldom refuses a row, so each piece is sent before the one before it is answered, which keeps the
   * server busy. If one is refused after all, this takes everything back and resolves to nothing.
   */
  async #fillAtOnce(): Promise<number | undefined> {
    const { session, badRows } = this;
    const writer = new PieceWriter(session, this.plan.table, badRows, () => {});
    await this.#begin();
    let [earlier, later] = [Promise.resolve(true), Promise.resolve(true)];
    for await (const piece of joinedPiecesOf(this.rows, this.plan, badRows)) {
      if (!(await earlier)) break;
      this.#checkCancelled();
      [earlier, later] = [later, awaitedLater(writer.writeWhole(piece))];
    }
    if ((await Promise.all([earlier, later])).includes(false)) {
      await session.ask({ mode: 'rollback' });
      badRows.restart();
      return undefined;
    }
    badRows.check();
    await this.#publish(() => session.ask({ mode: 'commit' }));
    return writer.inserted;
  }

  /** One piece is made ready while the server takes the one before it. */
  async #fill(name: string, inPieces: boolean): Promise<number> {
    const writer = new PieceWriter(this.session, { ...this.plan.table, name }, this.badRows, () =>
      this.#checkCancelled(),
    );
    const commit = async (line: number): Promise<void> => {
      this.badRows.check();
      const send = (): Promise<unknown> => this.session.ask({ mode: 'commit' });
      await (name === this.plan.table.name ? this.#publish(send) : send());
      this.#committed = { rows: writer.inserted, line };
    };
    const write = async (piece: readonly LineRecord[]): Promise<void> => {
      await writer.write(piece);
      if (!inPieces) return;
      await commit(piece.at(-1)?.line ?? this.#committed.line);
      await this.#begin();
    };
    await this.#begin();
    let writing = Promise.resolve();
    try {
      for await (const piece of piecesOf(this.rows, this.plan, this.badRows)) {
        await writing;
        writing = awaitedLater(write(piece));
      }
    } finally {
      await writing;
    }
    await writer.finish();
    await commit(this.#committed.line);
    return writer.inserted;
  }

  /** At this level only a write to one of the same keys or unique values can make it lose. */
  async #begin(): Promise<void> {
    await this.session.ask({ mode: 'begin', isolation: 'read_committed' });
  }

  async #publish(send: () => Promise<unknown>): Promise<void> {
    this.#checkCancelled();
    this.#isInDoubt = true;
    try {
      await send();
      this.#isInDoubt = false;
    } catch (error) {
      this.#isInDoubt = !(error instanceof ReplyError) || UNCERTAIN.includes(error.code ?? '');
      throw error;
    }
  }

  #checkCancelled(): void {
    if (this.#isCancelled) throw new ShardwellError('cancelled', 'interrupted');
  }

  /** A new connection also ends the transaction. A table that somebody else has begun to use stays. */
  async #dropMade(): Promise<void> {
    const { session } = this;
    const made = this.#made;
    session.disconnect();
    if (made === undefined) return;
    if (made === this.plan.table.name && (await session.ask<number>({ mode: 'size', object: made })) > 0) {
      throw new ShardwellError('object_in_use', `Another client has written to ${made}`);
    }
    await session.sql(`DROP TABLE ${quotedName(made)};`);
    this.#made = undefined;
  }
}

/** Its failure must not count as unhandled until then. */
function awaitedLater<Result>(promise: Promise<Result>): Promise<Result> {
  promise.catch(() => {});
  return promise;
}

export function outgrewTransaction(error: unknown): boolean {
  return (
    error instanceof ReplyError && (error.code === 'transaction_too_large' || error.code === 'transaction_aborted')
  );
}
