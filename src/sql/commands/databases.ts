/** The statements on whole databases, which are the tenants. */

import { ShardwellError } from '../../base/errors.js';
import { DEFAULT_DATABASE } from '../../base/names.js';
import { EVERYTHING } from '../../plan/plan.js';
import { columnsOf, unknownDatabase } from '../catalog.js';
import { done, listing, type Result } from '../result.js';
import type { Run } from '../run/run.js';
import { hintOf, type Name, oneNamed } from '../text/names.js';
import { INTEGER, TEXT } from '../values/types.js';
import { keyNamesOf } from './describe.js';

/** `Acme` and `acme` may be two customers, so whatever drops, grants or creates goes by the exact spelling. */
export function exactly(name: Name): Name {
  return { ...name, isQuoted: true };
}

export async function databaseNamed(run: Run, name: Name, others: readonly string[] = []): Promise<string> {
  const known = [...new Set([...(await run.rpc('databases', undefined)), ...others])];
  const found = oneNamed(known, name, String);
  if (found === undefined) throw unknownDatabase(name.text, hintOf(name, 'databases', known));
  return found;
}

export async function showDatabases(run: Run): Promise<Result> {
  return listing(
    { database: TEXT },
    (await run.rpc('databases', undefined)).sort().map((name) => [name]),
  );
}

export async function use(run: Run, name: Name): Promise<Result> {
  const database = await databaseNamed(run, name, [DEFAULT_DATABASE]);
  await run.rpc('session', { database });
  return done(`Now using database ${database}`);
}

export async function createDatabase(run: Run, name: Name, mayExist: boolean): Promise<Result> {
  const dir = name.text;
  if (await run.rpc('createDatabase', dir)) return done(`Database ${dir} created`);
  if (mayExist) return done(`Database ${dir} exists already`);
  throw new ShardwellError(
    'object_exists',
    `Database [${dir}] exists already`,
    'CREATE DATABASE IF NOT EXISTS takes that for success.',
  );
}

export async function dropDatabase(run: Run, name: Name, mayBeAbsent: boolean): Promise<Result> {
  if (mayBeAbsent && !(await run.rpc('databases', undefined)).includes(name.text)) {
    return done(`Database ${name.text} does not exist`);
  }
  const database = await databaseNamed(run, exactly(name));
  await run.rpc('dropDatabase', database);
  return done(`Database ${database} dropped`);
}

function rowCounts(run: Run): Promise<number[]> {
  return Promise.all(
    run.catalog.tables.map(({ definition }) => run.rpc('count', { tableId: definition.id, filter: EVERYTHING })),
  );
}

export async function showTables(run: Run): Promise<Result> {
  const counts = await rowCounts(run);
  const rows = run.catalog.tables.map((schema, place) => [
    schema.definition.name,
    columnsOf(schema).filter(({ isRest }) => !isRest).length,
    keyNamesOf(schema).join(', ') || null,
    counts[place],
  ]);
  return listing({ table: TEXT, columns: INTEGER, primary_key: TEXT, rows: INTEGER }, rows);
}

export async function stats(run: Run): Promise<Result> {
  const { tables } = run.catalog;
  const sizes = Promise.all(tables.map(({ definition }) => run.rpc('size', { tableId: definition.id })));
  const totals = (await Promise.all([rowCounts(run), sizes])).map((parts) =>
    parts.reduce((total, part) => total + part, 0),
  );
  return listing({ database: TEXT, tables: INTEGER, rows: INTEGER, bytes: INTEGER }, [
    [run.database, tables.length, ...totals],
  ]);
}
