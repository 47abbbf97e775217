/** Runs the statements that the dialects' own parser has read. */

import { done, listing, type Result } from '../result.js';
import type { Run } from '../run/run.js';
import { createDocuments } from '../schema/documents.js';
import type { Command, Given, WhereRule } from '../text/commands.js';
import { EXAMPLES } from '../text/hints.js';
import { TEXT } from '../values/types.js';
import { createDatabase, dropDatabase, showDatabases, showTables, stats, use } from './databases.js';
import { describeTable, showCreate, showIndexes } from './describe.js';
import { diff, history, revert, verify } from './history.js';
import { search } from './search.js';
import { changeRole, dropUser, showUsers, storePassword } from './users.js';

/** Those that read tables, and so need one snapshot. */
export const READING_COMMANDS: readonly Command['kind'][] = ['showTables', 'stats', 'search'];

export function runCommand(
  run: Run,
  command: Command,
  whereRule: WhereRule,
  textOf: (given: Given) => string,
): Result | Promise<Result> {
  const { catalog } = run;
  switch (command.kind) {
    case 'showDatabases':
      return showDatabases(run);
    case 'use':
      return use(run, command.name);
    case 'createDatabase':
      return createDatabase(run, command.name, command.isLenient);
    case 'dropDatabase':
      return dropDatabase(run, command.name, command.isLenient);
    case 'showTables':
      return showTables(run);
    case 'stats':
      return stats(run);
    case 'describe':
      return describeTable(catalog, catalog.table(command.table));
    case 'showCreate':
      return showCreate(catalog, catalog.table(command.table));
    case 'showIndexes':
      return showIndexes(catalog.table(command.table));
    case 'createDocuments':
      return createDocuments(run, command);
    case 'search':
      return search(run, textOf(command.text));
    case 'help':
      return listing(
        { statement: TEXT, example: TEXT },
        EXAMPLES.map((row) => [...row]),
      );
    case 'showWhereRule':
      return listing({ require_where: TEXT }, [[whereRule]]);
    case 'setWhereRule':
      return run.rpc('session', { whereRule: command.rule }).then(() => done(`require_where is ${command.rule}`));
    case 'showLockTimeout':
      return run.rpc('lockTimeout', undefined).then((ms) => listing({ lock_timeout: TEXT }, [[`${ms}ms`]]));
    case 'setLockTimeout':
      return run.rpc('lockTimeout', command).then((ms) => done(`lock_timeout is ${ms}ms`));
    case 'begin':
      return begin(run, command.isolation);
    case 'commit':
      return run.rpc('commit', undefined).then(() => done('Transaction committed'));
    case 'rollback':
      return run
        .rpc('rollBack', command.savepoint)
        .then(() =>
          done(
            command.savepoint === undefined
              ? 'Transaction rolled back'
              : `Rolled back to savepoint ${command.savepoint}`,
          ),
        );
    case 'savepoint':
      return run.rpc('save', command.savepoint).then(() => done(`Savepoint ${command.savepoint} set`));
    case 'release':
      return run.rpc('release', command.savepoint).then(() => done(`Savepoint ${command.savepoint} released`));
    case 'history':
      return history(run, command.table, command.limit && textOf(command.limit));
    case 'diff':
      return diff(run, textOf(command.from), textOf(command.to));
    case 'revert':
      return revert(run, textOf(command.to));
    case 'verify':
      return verify(run, command.table);
    case 'showUsers':
      return showUsers(run);
    case 'createUser':
    case 'setPassword':
      return storePassword(run, command.kind === 'createUser', command.user, textOf(command.password));
    case 'dropUser':
      return dropUser(run, command.user, command.isLenient);
    case 'grant':
    case 'revoke':
      return changeRole(run, command);
  }
}

async function begin({ rpc, catalog, database }: Run, isolation: string | undefined): Promise<Result> {
  catalog.checkExists();
  if (!catalog.exists) await rpc('createDatabase', database);
  await rpc('begin', isolation);
  return done('Transaction begun');
}
