/** Orders the statements of a backup: tables, then records, and only then indexes and foreign keys. */
import { is, type Token, tokensOf } from '../../sql/text/lexer.js';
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
    if (
      !(isIndex || isTable) ||
      subject?.kind !== 'name' ||
      subject.text !== name ||
      tokens.some((token) => is(token, ';', 'SELECT'))
    ) {
      throw notABackup(file, `a statement of the table [${name}] does not make that table or an index of it`);
    }
    const statements = isIndex ? indexes : is(tokens[0], 'ALTER') ? references : create;
    const texts = is(tokens[0], 'CREATE') && isTable ? quotedTextsIn(tokens) : [];
    const pieces = tokens.map((token, at) => {
      const gap = text.slice(tokens[at - 1]?.end ?? 0, token.start);
      if (texts.includes(token)) return `${gap}'${token.text.replaceAll("'", "''")}'`;
      return gap + text.slice(token.start, token.end);
    });
    statements.push(`${pieces.join('')};`);
  }
  return { create, indexes, references };
}

/** In a file of release 0.1.0, a check may have a text in double quotes: a word that names no column of the table. */
function quotedTextsIn(tokens: readonly Token[]): Token[] {
  const [columns, inChecks]: [string[], Token[]] = [[], []];
  let [depth, isInCheck] = [0, false];
  for (const [at, token] of tokens.entries()) {
    depth += Number(is(token, '(')) - Number(is(token, ')'));
    if (depth === 1) isInCheck = is(token, 'CHECK');
    if (!token.isDoubleQuoted) continue;
    if (depth === 1 && is(tokens[at - 1], '(', ',')) columns.push(token.text);
    else if (isInCheck && !is(tokens[at - 1], '.', '::') && !is(tokens[at + 1], '(')) inChecks.push(token);
  }
  return inChecks.filter(({ text }) => !columns.includes(text));
}
