/** HISTORY, DIFF, ROLLBACK TO and VERIFY, which are the JSON modes with their replies as rows. */

import { counted } from '../../values/counted.js';
import { JsonReader } from '../../values/json-reader.js';
import { done, listing, type Result } from '../result.js';
import type { Run } from '../run/run.js';
import type { Name } from '../text/names.js';
import { INTEGER, JSON_TYPE, JsonValue, type Row, TEXT } from '../values/types.js';

function request(run: Run, mode: string, parameters: object, table?: Name): Promise<string> {
  run.catalog.checkExists();
  return run.ask('request', {
    mode,
    dir: run.database,
    object: table && run.catalog.table(table).definition.name,
    ...parameters,
  });
}

export async function history(run: Run, table: Name | undefined, limit: string | undefined): Promise<Result> {
  const {
    commits,
  }: { commits: { commit: number; at: string; hash: string | null; objects: string[]; changes: number }[] } =
    JSON.parse(await request(run, 'history', { limit }, table));
  const rows = await run.map(commits, ({ commit, at, hash, objects, changes }) => [
    commit,
    at,
    objects.join(', '),
    changes,
    hash ?? null,
  ]);
  return listing({ commit: INTEGER, at: TEXT, tables: TEXT, changes: INTEGER, hash: TEXT }, rows);
}

/** Records hold numbers that JSON.parse would round. */
export async function diff(run: Run, from: string, to: string): Promise<Result> {
  const reply = Buffer.from(await request(run, 'diff', { from, to }));
  const list = new JsonReader().reset(reply, reply.indexOf('['), reply.length);
  const rows: Row[] = [];
  for (let more = list.firstItem(); more; more = list.nextItem()) {
    const start = list.position;
    list.skip();
    const change = new JsonReader().reset(reply, start, list.position).readValue();
    const [table, key, before, after] = ['object', 'key', 'before', 'after'].map(
      (name) => (change instanceof Map ? change.get(name) : null) ?? null,
    );
    const kind = before === null ? 'inserted' : after === null ? 'deleted' : 'updated';
    rows.push([
      String(table),
      String(key),
      kind,
      ...[before, after].map((record) => (record === null ? null : new JsonValue(record))),
    ]);
    if (run.pace.due()) await run.pace.pause();
  }
  return listing({ table: TEXT, key: TEXT, change: TEXT, before: JSON_TYPE, after: JSON_TYPE }, rows);
}

export async function revert(run: Run, to: string): Promise<Result> {
  const { commit, changed } = JSON.parse(await request(run, 'revert', { to }));
  return done(`Rolled back to ${to}: ${counted(changed, 'row')} changed, as commit ${commit}`, changed);
}

export async function verify(run: Run, table: Name | undefined): Promise<Result> {
  const { commit, files } = JSON.parse(await request(run, 'verify', {}, table));
  return done(`Hash chain verified: all is valid up to commit ${commit}, in ${counted(files, 'file')}`);
}
