/** DROP TABLE, DROP INDEX and TRUNCATE. */

import type { DropStmt, TruncateStmt } from 'libpg-query';
import { ShardwellError } from '../../base/errors.js';
import { tableOf } from '../bind/writes.js';
import { done, type Result } from '../result.js';
import type { Run } from '../run/run.js';
import { unsupported } from '../text/errors.js';
import type { Name } from '../text/names.js';
import { itemsOf, only, refuse } from '../text/tree.js';
import type { Definer } from './columns.js';
import { dropIndex } from './indexes.js';

export function drop({ run, binding }: Definer, statement: DropStmt): Promise<Result> {
  const {
    objects = [],
    removeType = '',
    behavior,
    missing_ok = false,
  } = only(statement, 'objects', 'removeType', 'behavior', 'missing_ok', 'concurrent');
  if (removeType !== 'OBJECT_TABLE' && removeType !== 'OBJECT_INDEX') {
    throw unsupported(`DROP ${removeType.replace('OBJECT_', '')}`);
  }
  const names = objects.map((node) => {
    const parts = binding.parsed.names(itemsOf(node));
    if (parts.length > 1) throw unsupported('A name with a schema or database');
    return parts[0];
  });
  const cascades = behavior === 'DROP_CASCADE';
  if (removeType === 'OBJECT_TABLE') return dropTables(run, names, cascades);
  if (names.length > 1 || cascades) throw unsupported('DROP INDEX with CASCADE, or of several indexes,');
  return dropIndex(run, names[0], missing_ok);
}

/** CASCADE drops the foreign keys that refer to the tables, and no rows. */
async function dropTables(run: Run, names: readonly Name[], cascades: boolean): Promise<Result> {
  const schemas = names.map((name) => run.catalog.find(name));
  const found = schemas.map((schema) => schema?.definition.name);
  const tables = [...new Set(found.filter((name) => name !== undefined))];
  await run.rpc(
    'mayAlter',
    names.map(({ text }, place) => found[place] ?? text),
  );
  if (!cascades) checkUnreferenced(run, tables, 'dropped', 'CASCADE drops that key too.');
  const children = tables
    .flatMap((table) => run.catalog.referrersOf(table))
    .map(({ child }) => child.definition)
    .filter(({ name }) => !tables.includes(name));
  const tableIds = [...new Set(schemas.flatMap((schema) => schema?.definition.id ?? []))];
  if (tableIds.length > 0) await run.rpc('drop', { tableIds, childIds: [...new Set(children.map(({ id }) => id))] });
  return done(
    names
      .map(
        ({ text }, place) =>
          `Table ${found[place] ?? text} ${found[place] === undefined ? 'does not exist' : 'dropped'}`,
      )
      .join('; '),
  );
}

/** CASCADE also empties the tables that refer to them. */
export async function truncate({ run, binding }: Definer, statement: TruncateStmt): Promise<Result> {
  const { relations = [], behavior, restart_seqs } = only(statement, 'relations', 'behavior', 'restart_seqs');
  const tables = new Set(
    relations.map((node) => tableOf(binding, 'RangeVar' in node ? node.RangeVar : refuse(node)).definition),
  );
  for (const { name } of behavior === 'DROP_CASCADE' ? tables : []) {
    for (const { child } of run.catalog.referrersOf(name)) tables.add(child.definition);
  }
  const names = [...tables].map(({ name }) => name);
  await run.rpc('mayAlter', names);
  checkUnreferenced(run, names, 'truncated', 'DELETE removes the rows that nothing refers to.');
  await run.rpc('truncate', { tableIds: [...tables].map(({ id }) => id), keepsSequences: !restart_seqs });
  return done(names.map((name) => `Table ${name} truncated`).join('; '));
}

/** References among these tables do not count. */
function checkUnreferenced({ catalog }: Run, tables: readonly string[], action: string, hint: string): void {
  const outsider = tables
    .flatMap((table) => catalog.referrersOf(table))
    .find(({ child }) => !tables.includes(child.definition.name));
  if (outsider === undefined) return;
  const { child, reference } = outsider;
  const key = catalog.mayName(child.definition.name) ? `the foreign key [${reference.name}]` : 'a foreign key';
  throw new ShardwellError(
    'object_in_use',
    `Table [${reference.parent}] cannot be ${action}: ${key} depends on it`,
    hint,
  );
}
