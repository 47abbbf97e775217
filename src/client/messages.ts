/** How a request is written, and how an error reply is told from a result. */

export { opensAsError as looksLikeError, REPLY_HEAD_BYTES } from '../base/error-opening.js';

/** One whole JSON value without line breaks, sent as it is so that its numbers keep every digit. */
export class RawJson {
  constructor(readonly text: string) {}
}

export type Parameter = string | number | boolean | readonly string[] | RawJson | undefined;
export type Parameters = Readonly<Record<string, Parameter>>;

export function encodeRequest(parameters: Parameters): string {
  const members = Object.entries(parameters)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `${JSON.stringify(name)}:${value instanceof RawJson ? value.text : JSON.stringify(value)}`);
  return `{${members.join(',')}}`;
}

export function isJsonObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** An error reply. Its message is the reply's `error`. */
export class ReplyError extends Error {
  readonly body: string;
  readonly code: string | undefined;

  constructor(body: string) {
    const { error, code } = errorFieldsOf(body);
    super(typeof error === 'string' ? error : body.trim());
    this.body = body.trim();
    this.code = typeof code === 'string' ? code : undefined;
  }
}

function errorFieldsOf(body: string): Record<string, unknown> {
  try {
    return JSON.parse(body);
  } catch {
    // shard-db can cut a reply short; the text is then all there is to show.
    return {};
  }
}

/** Aborts the connection's transaction, for a write that has failed before it could be sent. */
export const FAILING_STATEMENT = { mode: 'sql', sql: '' };
