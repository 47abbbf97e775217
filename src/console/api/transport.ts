/** One request to `POST /query`, which is all that the console ever asks of the server. */
import { parseJson } from './json.js';
import { Problem } from './problem.js';
import { Reply } from './reply.js';

const PLAIN_ERROR_MEMBERS = ['error', 'code', 'hint', 'line', 'column', 'dir', 'retriable', 'completed'];

export interface Answer {
  readonly text: string;
  readonly isJson: boolean;
}

/** Errors are known by their status, since a record may well have a field called `error`. */
export async function post(body: string, token: string | undefined, signal?: AbortSignal): Promise<Answer> {
  const headers = new Headers({ 'content-type': 'application/json' });
  // A header is sent a byte to a character, and a token may be any UTF-8.
  if (token) headers.set('authorization', `Bearer ${String.fromCharCode(...new TextEncoder().encode(token))}`);
  const response = await fetch('query', { method: 'POST', headers, body, signal }).catch(failUnanswered);
  const text = await response.text().catch(failUnanswered);
  const isJson = response.headers.get('content-type')?.startsWith('application/json') ?? false;
  if (response.ok) return { text, isJson };
  throw isJson ? problemOf(text) : new Problem(`The request got HTTP status ${response.status}`);
}

function failUnanswered(): never {
  throw new Problem('The server did not answer', {
    hint: 'If this was a change, it may or may not have been made: look before you try again.',
  });
}

function problemOf(text: string): Problem {
  const reply = new Reply(parseJson(text));
  const line = reply.optional('line')?.number;
  const saysMore = [...reply.members.keys()].some((name) => !PLAIN_ERROR_MEMBERS.includes(name));
  return new Problem(reply.at('error').text, {
    code: reply.optional('code')?.text,
    hint: reply.optional('hint')?.text,
    place: line === undefined ? undefined : { line, column: reply.optional('column')?.number ?? 1 },
    reply: text,
    saysMore,
  });
}
