/** Orders the statements of a backup: tables, then records, and only then indexes and foreign keys. */
import { is, nestingOf, type Token, tokensOf } from '../../sql/text/lexer.js';
import { notABackup, type SavedTable } from './backup-file.js';
import { quotedName } from './statements.js';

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
    if (isIndex) indexes.push(textOf(text, tokens));
    else if (is(tokens[0], 'ALTER')) references.push(textOf(text, tokens));
    else {
      const keys = foreignKeysOf(tokens);
      create.push(withoutParts(textOf(text, tokens, 0), keys));
      references.push(...keys.map((key) => `ALTER TABLE ${quotedName(name)} ADD ${textOf(text, key.slice(1))}`));
    }
  }
  return { create, indexes, references };
}

function textOf(text: string, tokens: readonly Token[], start = tokens[0].start): string {
  return `${text.slice(start, tokens[tokens.length - 1].end)};`;
}

/** Each starts with the comma before it. */
function foreignKeysOf(tokens: readonly Token[]): Token[][] {
  const parts: Token[][] = [];
  let depth = 0;
  for (const token of tokens) {
    depth += nestingOf(token);
    if (depth === 1 && is(token, ',')) parts.push([]);
    if (depth === 0 && parts.length > 0) break;
    parts.at(-1)?.push(token);
  }
  return parts.filter((part) => is(part.at(is(part.at(1), 'CONSTRAINT') ? 3 : 1), 'FOREIGN'));
}

function withoutParts(text: string, parts: readonly (readonly Token[])[]): string {
  return parts.reduceRight((rest, part) => rest.slice(0, part[0].start) + rest.slice(part[part.length - 1].end), text);
}
