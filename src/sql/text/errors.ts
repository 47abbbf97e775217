/** An error in SQL carries its `offset` in the statement, which becomes a line and column of the whole request. */

import { ShardwellError, toFailure, withDetails } from '../../base/errors.js';

export function syntaxError(offset: number, message: string, hint?: string): ShardwellError {
  return new ShardwellError('syntax_error', message, hint, { offset });
}

export function invalidSql(message: string, hint?: string): ShardwellError {
  return new ShardwellError('invalid_sql', message, hint);
}

export function invalidSchema(message: string, hint?: string): ShardwellError {
  return new ShardwellError('invalid_schema', message, hint);
}

export function unsupported(what: string, hint?: string): ShardwellError {
  return new ShardwellError('unsupported', `${what} is not supported`, hint);
}

export function offsetOf(error: unknown): number | undefined {
  const { details = {} } = toFailure(error);
  return 'offset' in details && typeof details.offset === 'number' ? details.offset : undefined;
}

/** The innermost place is kept. */
export function placed(error: unknown, offset: number | undefined): unknown {
  const lacksPlace = error instanceof ShardwellError && offsetOf(error) === undefined;
  return lacksPlace && offset !== undefined ? withDetails(error, { offset }) : error;
}

/** For an error in a part of a text. One without a place gets the part's start. */
export function shifted(error: unknown, start: number): unknown {
  return error instanceof ShardwellError ? withDetails(error, { offset: start + (offsetOf(error) ?? 0) }) : error;
}

/** Both count from 1; the column is in characters. */
export function lineAndColumn(text: string, offset: number): { line: number; column: number } {
  let [line, lineStart] = [1, 0];
  for (let at = text.indexOf('\n'); at >= 0 && at < offset; at = text.indexOf('\n', lineStart)) {
    [line, lineStart] = [line + 1, at + 1];
  }
  return { line, column: 1 + text.slice(lineStart, offset).replace(/[\udc00-\udfff\ufeff]/g, '').length };
}
