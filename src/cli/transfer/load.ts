/** Writes a file's rows, all or none, in one transaction. Only `--in-pieces` into an existing table can leave a part. */

import { ShardwellError } from '../../base/errors.js';
import { counted } from '../../base/text/counted.js';
import { ReplyError } from '../../client/messages.js';
import { beginLongTransaction } from '../shell/actions.js';
import type { Session } from '../shell/session.js';
import type { BadRows } from './bad-rows.js';
import { createStatement } from './new-table.js';
import { type LineRecord, PieceWriter } from './piece-writer.js';
import { joinedPiecesOf, piecesOf } from './pieces.js';
import type { Plan } from './plan.js';
import type { Rows } from './rows/row.js';

export const NOTHING_IMPORTED = 'Nothing was imported.';
/** A write that met a failing disk or worker may still be there after recovery. */
const UNCERTAIN = ['write_failed', 'unavailable'];

export class Load {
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
    await this.#begin();
    if (this.plan.creation === undefined) return this.#fill(inPieces);
    const count = await this.#fillAtOnce();
    if (count !== undefined) return count;
    await this.#begin();
    return this.#fill(false);
  }

  /** It takes effect at the next piece. Once the last commit has been sent, it is too late. */
  cancel(): void {
    this.#isCancelled = true;
  }

  /** After a failure: ends the transaction, and says what has become of the rows. */
  abandon(): string {
    this.session.disconnect();
    return this.account();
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

  /**
   * A new table seldom refuses a row, so each piece is sent before the one before it is answered, which keeps the
   * server busy. If one is refused after all, this takes everything back and resolves to nothing.
   */
  async #fillAtOnce(): Promise<number | undefined> {
    const { session, badRows } = this;
    const writer = new PieceWriter(session, this.plan.table, badRows, () => {});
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
    await this.#commit();
    return writer.inserted;
  }

  /** One piece is made ready while the server takes the one before it. */
  async #fill(inPieces: boolean): Promise<number> {
    const writer = new PieceWriter(this.session, this.plan.table, this.badRows, () => this.#checkCancelled());
    const commit = async (line: number): Promise<void> => {
      this.badRows.check();
      await this.#commit();
      this.#committed = { rows: writer.inserted, line };
    };
    const write = async (piece: readonly LineRecord[]): Promise<void> => {
      await writer.write(piece);
      if (!inPieces) return;
      await commit(piece.at(-1)?.line ?? this.#committed.line);
      await this.#begin();
    };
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

  async #begin(): Promise<void> {
    const { creation, table } = this.plan;
    await beginLongTransaction(this.session);
    if (creation !== undefined) await this.session.sql(createStatement(table.name, creation));
  }

  async #commit(): Promise<void> {
    this.#checkCancelled();
    this.#isInDoubt = true;
    try {
      await this.session.ask({ mode: 'commit' });
      this.#isInDoubt = false;
    } catch (error) {
      this.#isInDoubt = !(error instanceof ReplyError) || UNCERTAIN.includes(error.code ?? '');
      throw error;
    }
  }

  #checkCancelled(): void {
    if (this.#isCancelled) throw new ShardwellError('cancelled', 'interrupted');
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
