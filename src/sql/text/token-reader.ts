import { placed, unsupported } from './errors.js';
import { unexpectedToken } from './hints.js';
import { is, type Token } from './lexer.js';
import type { Name } from './names.js';

/** For the statements that are not PostgreSQL's. */
export class TokenReader {
  place = 0;

  constructor(readonly tokens: readonly Token[]) {}

  get next(): Token | undefined {
    return this.tokens.at(this.place);
  }

  /** Takes the next token if it is one of these, and returns it in upper case. */
  accept(...texts: string[]): string | undefined {
    return is(this.next, ...texts) ? this.tokens[this.place++].text.toUpperCase() : undefined;
  }

  /** Takes these words if they all come next. */
  acceptAll(...words: string[]): boolean {
    const fits = words.every((word, at) => is(this.tokens.at(this.place + at), word));
    if (fits) this.place += words.length;
    return fits;
  }

  expect(...texts: string[]): string {
    return this.accept(...texts) ?? this.fail(texts.join(' or '));
  }

  take(expected: string, ...kinds: Token['kind'][]): Token {
    return this.next !== undefined && kinds.includes(this.next.kind) ? this.tokens[this.place++] : this.fail(expected);
  }

  name(expected: string): Name {
    const { text, kind, start } = this.take(expected, 'word', 'name', 'string');
    return { text, isQuoted: kind !== 'word', offset: start };
  }

  refuse(what: string, hint: string): never {
    throw placed(unsupported(what, hint), (this.next ?? this.tokens[0]).start);
  }

  fail(expected?: string): never {
    throw unexpectedToken(this.tokens, this.place, expected);
  }
}
