/** `sql`, `tables`, `describe` and `drop`. Each resolves to its exit code. */
import { ShardwellError } from '../../base/errors.js';
import type { Invocation } from '../command.js';
import { Input } from '../input.js';
import { usageError } from '../invocation.js';
import { describeTable, dropTable, listTables, runSql, type Workspace } from '../shell/actions.js';
import { Printer, type Script } from '../shell/printer.js';
import { Session } from '../shell/session.js';
import { statementsOf } from '../shell/statements.js';
import { databaseOf, targetOf } from '../shell/target.js';

/** It stops at the first error. */
export async function sql(invocation: Invocation): Promise<number> {
  const script = await scriptOf(invocation);
  return withWorkspace(invocation, async (workspace) => {
    for (const statement of statementsOf(script.text)) {
      try {
        await runSql(workspace, statement.sql);
      } catch (error) {
        await workspace.printer.failure(error, script, statement);
        return 1;
      }
    }
    if (!workspace.session.inTransaction) return 0;
    throw new ShardwellError(
      'in_transaction',
      'The script left a transaction open, and it was rolled back',
      'End it with COMMIT.',
    );
  });
}

export function tables(invocation: Invocation): Promise<number> {
  return withWorkspace(invocation, (workspace) => listTables(workspace).then(() => 0));
}

export function describe(invocation: Invocation): Promise<number> {
  return withWorkspace(invocation, (workspace) => describeTable(workspace, invocation.arguments.table).then(() => 0));
}

export function drop(invocation: Invocation): Promise<number> {
  return withWorkspace(invocation, (workspace) => dropTable(workspace, invocation.arguments.table).then(() => 0));
}

async function withWorkspace(invocation: Invocation, use: (workspace: Workspace) => Promise<number>): Promise<number> {
  const [printer, database] = [new Printer(invocation, false), databaseOf(invocation)];
  const session = new Session(await targetOf(invocation), database);
  const interrupt = (): void => session.interrupt();
  try {
    await session.connection();
    process.on('SIGINT', interrupt);
    return await use({ session, printer });
  } catch (error) {
    await printer.failure(error);
    return 1;
  } finally {
    process.off('SIGINT', interrupt);
    await session.close();
  }
}

async function scriptOf(invocation: Invocation): Promise<Script> {
  const [{ text }, path] = [invocation.arguments, invocation.flags.get('--file')];
  if (invocation.argumentCount > 0) {
    if (path !== undefined) throw usageError(invocation, 'Give the text or --file, not both');
    if (invocation.flags.has('--encoding')) throw usageError(invocation, '--encoding is for --file or stdin');
    return { text, firstLine: 1, name: text.includes('\n') ? 'the text' : undefined };
  }
  if (path === undefined && process.stdin.isTTY) {
    throw usageError(
      invocation,
      'Give the text, --file, or a script on stdin',
      `\`${invocation.program.name} shell\` takes statements as you type.`,
    );
  }
  const input = Input.open(path ?? '-', invocation.flags);
  const script = await input.whole();
  return { text: script.includes('\n') ? script : script.replaceAll('\r', '\n'), firstLine: 1, name: input.name };
}
