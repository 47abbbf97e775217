/** HISTORY, DIFF, ROLLBACK TO and VERIFY. */

import { asBuffer, ByteWriter } from '../../base/bytes.js';
import { ShardwellError } from '../../base/errors.js';
import { JsonReader } from '../../base/json/json-reader.js';
import { counted } from '../../base/text/counted.js';
import { mergeRows } from '../../exec/output/merge-rows.js';
import { done, listing, type Result } from '../result.js';
import type { Run } from '../run/run.js';
import type { Name } from '../text/names.js';
import { INTEGER, JSON_TYPE, JsonValue, type Row, TEXT } from '../values/types.js';

function objectOf(run: Run, table?: Name): string | undefined {
  run.catalog.checkExists();
  return table && run.catalog.table(table).definition.name;
}

function limitOf(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (/^\d+$/.test(text)) return Number(text);
  throw new ShardwellError('invalid_request', 'LIMIT must be a whole number');
}

export async function history(run: Run, table: Name | undefined, limit: string | undefined): Promise<Result> {
  const object = objectOf(run, table);
  const most = limitOf(limit);
  const listed = await run.rpc('history', { object, limit: most || undefined });
  const commits: { commit: number; at: string; hash: string | null; objects: string[]; changes: number }[] = JSON.parse(
    `[${asBuffer(listed)}]`,
  );
  const rows = await run.map(commits.slice(0, most), ({ commit, at, hash, objects, changes }) => [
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
  run.catalog.checkExists();
  const out = new ByteWriter();
  await mergeRows(out, await run.rpc('differences', { from, to }), 0, Number.POSITIVE_INFINITY, undefined, run.pace);
  const reader = new JsonReader().reset(out.view(), 0, out.length);
  const rows: Row[] = [];
  while (reader.position < out.length) {
    const change = reader.readValue();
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
  run.catalog.checkExists();
  const { commit, changed } = await run.rpc('revert', to);
  return done(`Rolled back to ${to}: ${counted(changed, 'row')} changed, as commit ${commit}`, changed);
}

export async function verify(run: Run, table: Name | undefined): Promise<Result> {
  const { commit, files } = await run.rpc('verify', objectOf(run, table));
  return done(`Hash chain verified: all is valid up to commit ${commit}, in ${counted(files, 'file')}`);
}
