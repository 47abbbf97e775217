/** Reads all the records of a table, as text so that every digit is kept. */
import { looksLikeError, ReplyError } from '../../client/messages.js';
import { rawItems, rawMembers, rawText } from '../../client/raw-json.js';
import type { Session } from './session.js';

const FIRST_PAGE_RECORDS = 16;
const MAX_PAGE_RECORDS = 10_000;
const PAGE_BYTES = 2 ** 21;

/** All that `read` asks for is as of one commit. */
export async function atOneCommit<Result>(session: Session, read: () => Promise<Result>): Promise<Result> {
  const connection = await session.connection();
  await session.ask({ mode: 'begin', isolation: 'repeatable_read' });
  try {
    return await read();
  } finally {
    session.inTransaction = false;
    await connection.send({ mode: 'rollback' });
  }
}

/** Each record is `{"key","json_nulls"?,"value"}`. The size of a page follows that of the records before it. */
export async function* recordPages(session: Session, object: string): AsyncGenerator<Buffer[]> {
  let cursor: string | undefined;
  for (let [limit, most] = [FIRST_PAGE_RECORDS, MAX_PAGE_RECORDS]; ; ) {
    const body = await (await session.connection()).send({
      mode: 'fetch',
      dir: session.dir,
      object,
      limit,
      cursor,
      json_nulls: true,
    });
    if (looksLikeError(body)) {
      const error = new ReplyError(body.toString());
      if (error.code !== 'query_buffer_exceeded' || limit === 1) throw error;
      most = Math.ceil(limit / 4);
      limit = most;
      continue;
    }
    const page = rawMembers(body);
    yield rawItems(page.get('results') ?? body);
    const next = page.get('cursor');
    if (next === undefined || next.toString() === 'null') return;
    cursor = rawText(next);
    limit = Math.min(most, 8 * limit, Math.ceil((limit * PAGE_BYTES) / body.length));
  }
}
