/** Orders the statements of a backup: tables, then records, and only then indexes and foreign keys. */
import { is, tokensOf } from '../../sql/text/lexer.js';
import { notABackup, type SavedTable } from './backup-file.js';

export interface TablePlan {
  readonly create: readonly string[];
  readonly indexes: readonly string[];
  /** Added last, since a record may refer to one that comes later in the file, even in its own table. */
  readonly references: readonly string[];
}

/** A file may come from anyone, so it may only make its own tables. */
export function planOf(file: string, { name, sql }: SavedTable): TablePlan {
  const [create, indexes, references]: string[][] = [[], [], []];
  for (const text of sql) {
    const tokens = [...tokensOf(text)].filter((token, at, all) => at < all.length - 1 || !is(token, ';'));
    const isIndex = is(tokens[0], 'CREATE') && is(tokens[1], 'INDEX', 'UNIQUE');
    const isTable = is(tokens[0], 'CREATE', 'ALTER') && is(tokens[1], 'TABLE');
    const subject = tokens.at(isIndex ? tokens.findIndex((token) => is(token, 'ON')) + 1 : 2);
    if (!(isIndex || isTable) || subject?.text !== name || tokens.some((token) => is(token, ';', 'SELECT'))) {
      throw notABackup(file, `a statement of the table [${name}] does not make that table or an index of it`);
    }
    const statements = isIndex ? indexes : is(tokens[0], 'ALTER') ? references : create;
    statements.push(`${text.slice(0, tokens[tokens.length - 1].end)};`);
  }
  return { create, indexes, references };
}
