/** Tab completion. Names are asked for each time, so they are never stale. */

import { quotedName } from '../../base/names.js';
import { safeLine } from '../../base/text/safe-text.js';
import { describeObject, listObjects } from '../../client/catalog.js';
import type { Connection } from '../../client/connection.js';
import { KEYWORDS } from '../../sql/text/keywords.js';
import type { Session } from './session.js';
import { COMMAND_NAMES } from './shell-commands.js';

const MAX_DESCRIBED_TABLES = 32;
const BEFORE_TABLE = /(\b(from|join|into|update|table|describe|truncate|references)|^\s*(desc|get|\.drop))\s+$/i;

/** The choices, and the text that they would replace. `earlier` holds the lines of the statement above this one. */
export async function complete(session: Session, earlier: string, line: string): Promise<[string[], string]> {
  const [word] = /^\s*\.\w*$/.test(line) ? [line.trim()] : (/[\p{L}\p{N}_]*$/u.exec(line.slice(-256)) ?? ['']);
  const before = earlier + line.slice(0, line.length - word.length);
  const isLowerCase = word !== word.toUpperCase();
  const inTypedCase = (keyword: string): string => (isLowerCase ? keyword.toLowerCase() : keyword);
  const matching = (choices: readonly string[]): string[] =>
    [...new Set(choices)].filter((choice) => choice.replace(/^"/, '').toLowerCase().startsWith(word.toLowerCase()));
  if (before.trim() === '') return [matching([...COMMAND_NAMES, ...KEYWORDS].map(inTypedCase)), word];
  const names = await session
    .aside((connection) => namesAfter(connection, session.dir, before))
    .catch((): string[] => []);
  const wantsName = BEFORE_TABLE.test(before) || /(\.|\buse\s+)$/i.test(before) || word === '';
  return [matching([...names.map(asTyped), ...(wantsName ? [] : KEYWORDS.map(inTypedCase))]), word];
}

async function namesAfter(connection: Connection, dir: string, before: string): Promise<string[]> {
  if (/\buse\s+$/i.test(before)) return connection.ask({ mode: 'db-dirs' });
  const tables = await listObjects(connection, dir);
  if (BEFORE_TABLE.test(before)) return tables;
  const words = new Set(before.toLowerCase().split(/[^\p{L}\p{N}_]+/u));
  const named = tables.filter((table) => words.has(table.toLowerCase()));
  const described = (named.length > 0 ? named : tables).slice(0, MAX_DESCRIBED_TABLES);
  const descriptions = await Promise.all(described.map((table) => describeObject(connection, dir, table)));
  const columns = descriptions.flatMap(({ fields }) => fields.map(({ name }) => name));
  return before.endsWith('.') ? columns : [...columns, ...tables];
}

function asTyped(name: string): string {
  return /^[\p{L}_][\p{L}\p{N}_]*$/u.test(name) ? name : safeLine(quotedName(name));
}
