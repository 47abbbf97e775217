/** DROP TABLE, DROP INDEX and TRUNCATE. */

import type { DropStmt, TruncateStmt } from 'libpg-query';
import { ShardwellError } from '../../values/errors.js';
import { quotedName } from '../../values/names.js';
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
  const found = names.map((name) => run.catalog.find(name)?.definition.name);
  const tables = [...new Set(found.filter((name) => name !== undefined))];
  await run.ask(
    'mayAlter',
    names.map(({ text }, place) => found[place] ?? text),
  );
  const referrers = tables
    .flatMap((table) => run.catalog.referrersOf(table))
    .filter(({ child, reference }) => child.definition.name !== reference.parent);
  if (!cascades) checkUnreferenced(run, tables, 'dropped', 'CASCADE drops that key too.');
  const children = [...new Set(referrers.map(({ child }) => child.definition))];
  await run.ask(
    'mayAlter',
    children.map(({ name }) => name),
  );
  for (const before of children) {
    await run.ask('redefine', {
      before,
      after: { ...before, references: before.references?.filter(({ parent }) => !tables.includes(parent)) },
    });
  }
  for (const object of tables) {
    await run.ask('request', { mode: 'drop-object', dir: run.database, object, if_exists: true });
  }
  return done(
    names
      .map(
        ({ text }, place) =>
          `Table ${found[place] ?? text} ${found[place] === undefined ? 'does not exist' : 'dropped'}`,
      )
      .join('; '),
  );
}

/** A transaction cannot replace a table, so within one the rows are deleted. */
export async function truncate(
  { run, binding }: Definer,
  statement: TruncateStmt,
  isInTransaction: boolean,
): Promise<Result> {
  const { relations = [], behavior, restart_seqs } = only(statement, 'relations', 'behavior', 'restart_seqs');
  const [node] = relations;
  if (relations.length > 1 || behavior === 'DROP_CASCADE') {
    throw unsupported('TRUNCATE with CASCADE, or of several tables,', 'DELETE follows ON DELETE CASCADE.');
  }
  const object = tableOf(binding, 'RangeVar' in node ? node.RangeVar : refuse(node)).definition.name;
  await run.ask('mayAlter', [object]);
  checkUnreferenced(run, [object], 'truncated', 'DELETE removes the rows that nothing refers to.');
  if (isInTransaction && !restart_seqs) {
    await run.ask('statement', `DELETE FROM ${quotedName(object)} WHERE true`);
  } else await run.ask('truncate', { object, keepsSequences: !restart_seqs });
  return done(`Table ${object} truncated`);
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
