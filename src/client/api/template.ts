/** The tagged template `db.sql`. */

import { ShardwellError } from '../../base/errors.js';
import { quotedName } from '../../base/names.js';
import type { CallOptions } from './options.js';
import type { SqlQuery } from './types.js';

type Rows<Row> = Row[] & { readonly count: number };

export interface Statement {
  readonly sql: string;
  readonly params: readonly unknown[] | undefined;
}

/** A name, which cannot travel as a parameter. */
export class Identifier {
  constructor(readonly name: string) {}
}

/** Puts the name of a table or a column into a `db.sql` template, quoted. */
export function identifier(name: string): Identifier {
  if (typeof name !== 'string') throw new ShardwellError('invalid_name', `A name is a string, got ${String(name)}`);
  return new Identifier(name);
}

export function statementOf(parts: TemplateStringsArray, values: readonly unknown[]): Statement {
  if (!Array.isArray(parts?.raw)) {
    throw new ShardwellError(
      'invalid_request',
      'db.sql is a tag for a template',
      'For a string, call db.query(sql, parameters).',
    );
  }
  refuseFragments(values);
  const params: unknown[] = [];
  const markOf = (value: unknown): string =>
    value instanceof Identifier ? quotedName(value.name) : ` $${params.push(value)} `;
  // A part with an escape that JavaScript does not know, such as \1, has only its raw text.
  const sql = parts
    .map((part, place) => (place === 0 ? '' : markOf(values[place - 1])) + (part ?? parts.raw[place]))
    .join('');
  return { sql, params: params.length === 0 ? undefined : params };
}

/** Other libraries compose templates. Here the inner one would run by itself, and fail with nobody to hear of it. */
function refuseFragments(values: readonly unknown[]): void {
  const fragments = values.filter((value) => value instanceof TemplateQuery);
  if (fragments.length === 0) return;
  for (const fragment of fragments) fragment.discard();
  throw new ShardwellError(
    'invalid_value',
    'A template cannot be a value of another',
    'Await it first, or build the text and call db.query(sql, parameters).',
  );
}

export interface Runner<Row> {
  all(options: CallOptions): Promise<Rows<Row>>;
  pages(options: CallOptions): AsyncIterable<Row>;
}

/** Its maker calls `start` before the next call, or at the end of this turn. Until then it can be made a stream. */
export class TemplateQuery<Row> implements SqlQuery<Row> {
  readonly [Symbol.toStringTag] = 'SqlQuery';
  readonly #runner: Runner<Row>;
  #options: CallOptions = {};
  #result: Promise<Rows<Row>> | undefined;
  /** Set before it is sent, since sending calls `start`. */
  #isTaken = false;

  constructor(runner: Runner<Row>) {
    this.#runner = runner;
  }

  start(): void {
    if (!this.#isTaken) void this.#started();
  }

  discard(): void {
    this.#isTaken = true;
    this.#result?.catch(() => {});
  }

  with(options: CallOptions): this {
    if (this.#isTaken) throw new ShardwellError('invalid_request', 'with() must directly follow the template');
    this.#options = options;
    return this;
  }

  stream(): AsyncIterable<Row> {
    if (this.#result !== undefined) return each(this.#result);
    if (this.#isTaken) throw usedUp();
    this.#isTaken = true;
    return this.#runner.pages(this.#options);
  }

  [Symbol.asyncIterator](): AsyncIterator<Row> {
    return this.stream()[Symbol.asyncIterator]();
  }

  // biome-ignore lint/suspicious/noThenProperty: it is meant to be awaited
  readonly then: Promise<Rows<Row>>['then'] = (onRows, onError) => this.#started().then(onRows, onError);
  readonly catch: Promise<Rows<Row>>['catch'] = (onError) => this.#started().catch(onError);
  readonly finally: Promise<Rows<Row>>['finally'] = (onEnd) => this.#started().finally(onEnd);

  #started(): Promise<Rows<Row>> {
    if (this.#isTaken && this.#result === undefined) return Promise.reject(usedUp());
    this.#isTaken = true;
    this.#result ??= this.#runner.all(this.#options);
    return this.#result;
  }
}

function usedUp(): ShardwellError {
  return new ShardwellError(
    'invalid_request',
    'A template runs once, and this one has been iterated',
    'Write it again.',
  );
}

async function* each<Row>(rows: Promise<readonly Row[]>): AsyncGenerator<Row> {
  yield* await rows;
}
