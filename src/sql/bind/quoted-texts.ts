/**
 * The dialect reads `town = "Ely"` as a comparison with a text. That would make a text of a misspelt name too, so it
 * holds only in a statement that puts no name in double quotes, and never in a write to a table of declared columns.
 */

import type { A_Expr, Node } from 'libpg-query';
import type { Token } from '../text/lexer.js';
import type { Parsed } from '../text/postgres.js';
import { builtInName, itemsOf } from '../text/tree.js';

const COMPARISONS = ['=', '<>', '<', '<=', '>', '>='];

export class QuotedTexts {
  /** Those that stand where a text may. */
  readonly #candidates = new Set<Token>();
  #hasText = false;
  #hasName = false;

  /** A statement that is `stored` was accepted once, and keeps its meaning. */
  constructor(
    private readonly parsed: Parsed,
    private readonly isStored = false,
  ) {
    const quoted = parsed.tokens.filter(({ isDoubleQuoted }) => isDoubleQuoted);
    if (quoted.length > 0) this.#findCandidates(parsed.statement);
    this.#hasName = quoted.length > this.#candidates.size;
  }

  forbid(): void {
    this.#hasName = true;
  }

  /** The text that a node stands for, if it does; `isDeclared` says whether a column has such a name. */
  textOf(node: Node | undefined, isDeclared: (name: string) => boolean): string | undefined {
    const token = this.#tokenOf(node);
    if (token === undefined || !this.#candidates.has(token)) return undefined;
    if (isDeclared(token.text)) this.#hasName = true;
    else if (!this.#hasName || this.isStored) {
      this.#hasText = true;
      return token.text;
    }
    return undefined;
  }

  /** Whether a word was read as text before another turned out to be a name. */
  get isMixed(): boolean {
    return this.#hasText && this.#hasName && !this.isStored;
  }

  #tokenOf(node: Node | undefined): Token | undefined {
    const [field, other] = (node !== undefined && 'ColumnRef' in node && node.ColumnRef.fields) || [];
    const token = field && !other && 'String' in field ? this.parsed.tokenOf(field.String.sval) : undefined;
    return token?.isDoubleQuoted ? token : undefined;
  }

  #findCandidates(tree: unknown): void {
    if (typeof tree !== 'object' || tree === null) return;
    for (const [key, part] of Object.entries(tree)) {
      for (const node of key === 'A_Expr' ? comparedIn(part) : []) {
        const token = this.#tokenOf(node);
        if (token !== undefined) this.#candidates.add(token);
      }
      this.#findCandidates(part);
    }
  }
}

/** What stands to the right of a comparison, alone, in a list or in rows. */
function comparedIn({ kind, name, rexpr }: A_Expr): Node[] {
  const isOther = kind === 'AEXPR_OP' ? !COMPARISONS.includes(builtInName(name)) : /NULLIF|ANY|ALL/.test(kind ?? '');
  if (rexpr === undefined || isOther) return [];
  const items = 'List' in rexpr ? itemsOf(rexpr) : [rexpr];
  return items.flatMap((item) => ('RowExpr' in item ? (item.RowExpr.args ?? []) : [item]));
}
