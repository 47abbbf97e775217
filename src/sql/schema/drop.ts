/** DROP TABLE, DROP INDEX and TRUNCATE. */

import type { DropStmt, TruncateStmt } from 'libpg-query';
import { ShardwellError } from '../../values/errors.js';
import { quotedName } from '../bind/checks.js';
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
export async function dropTables(run: Run, names: readonly Name[], cascades: boolean): Promise<Result> {
  const found = names.map((name) => run.catalog.find(name)?.definition.name);
  const tables = [...new Set(found.filter((name) => name !== undefined))];
  const referrers = tables
    .flatMap((table) => run.catalog.referrersOf(table))
    .filter(({ child, reference }) => child.definition.name !== reference.parent);
  const outsider = referrers.find(({ child }) => !tables.includes(child.definition.name))?.reference;
  if (outsider !== undefined && !cascades) {
    throw new ShardwellError(
      'object_in_use',
      `Table [${outsider.parent}] cannot be dropped: the foreign key [${outsider.name}] depends on it`,
      'CASCADE drops that key too.',
    );
  }
  const children = [...new Set(referrers.map(({ child }) => child.definition))];
  await run.ask('mayAlter', [...tables, ...children.map(({ name }) => name)]);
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
  const request =
    isInTransaction && !restart_seqs
      ? { mode: 'sql', sql: `DELETE FROM ${quotedName(object)} WHERE true` }
      : { mode: 'truncate', object };
  await run.ask('request', { ...request, dir: run.database });
  return done(`Table ${object} truncated`);
}
