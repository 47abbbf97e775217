import { quotedName } from '../../base/names.js';
import { counted } from '../../base/text/counted.js';
import { ReplyError } from '../../client/messages.js';
import type { Printer } from './printer.js';
import type { Session } from './session.js';

export interface Workspace {
  readonly session: Session;
  readonly printer: Printer;
}

export async function runSql({ session, printer }: Workspace, sql: string): Promise<void> {
  const startMs = performance.now();
  const body = await session.sql(sql);
  await printer.result(body, performance.now() - startMs);
}

export function listTables(workspace: Workspace): Promise<void> {
  return runSql(workspace, 'SHOW TABLES;');
}

export async function describeTable({ session, printer }: Workspace, name: string): Promise<void> {
  const object = await declaredName(session, name);
  const body = await session.sql(`DESCRIBE ${quotedName(object)};`);
  if (printer.format !== 'table') return printer.result(body, 0);
  const count = await session.ask<number>({ mode: 'size', object });
  await printer.rows(body);
  await printer.note(`${object} holds ${counted(count, 'row')}`);
}

export async function dropTable(workspace: Workspace, name: string): Promise<void> {
  await runSql(workspace, `DROP TABLE ${quotedName(await declaredName(workspace.session, name))};`);
}

/** None, if the database is not there yet or may not be listed. */
export async function tableNames(session: Session): Promise<string[]> {
  try {
    return (await session.ask<{ objects: string[] }>({ mode: 'list-objects' })).objects;
  } catch (error) {
    if (error instanceof ReplyError && (error.code === 'unknown_dir' || error.code === 'auth_failed')) return [];
    throw error;
  }
}

/** A name is sent in quotes, since it may be a keyword; so its case is settled here. */
export async function declaredName(session: Session, name: string): Promise<string> {
  const alike = (await tableNames(session)).filter((table) => table.toLowerCase() === name.toLowerCase());
  return alike.length === 1 ? alike[0] : name;
}

/**
 * For a load, which may take longer than TRANSACTION_TIMEOUT if the caller may lift that. At this level only a write to
 * one of the same keys or unique values can hold it up. The database is made if it is not there.
 */
export async function beginLongTransaction(session: Session): Promise<void> {
  const begin = { mode: 'begin', isolation: 'read_committed', duration_ms: Number.MAX_SAFE_INTEGER };
  try {
    await session.ask(begin);
  } catch (error) {
    if (!(error instanceof ReplyError) || error.code !== 'unknown_dir') throw error;
    await session.sql(`CREATE DATABASE IF NOT EXISTS ${quotedName(session.dir)};`);
    await session.ask(begin);
  }
}
