/** The commands that are one request and its reply. Each resolves to its exit code. */

import { toFailure } from '../../base/errors.js';
import type { Connection } from '../../client/connection.js';
import {
  isJsonObject,
  looksLikeError,
  type Parameter,
  type Parameters,
  RawJson,
  REPLY_HEAD_BYTES,
  ReplyError,
} from '../../client/messages.js';
import type { Invocation } from '../command.js';
import { withConnection } from '../endpoint.js';
import { argumentsOf } from '../invocation.js';
import { print } from '../output.js';

const JSON_ARGUMENTS = ['value', 'criteria', 'aggregates', 'having'];

export function requestOf({ command, arguments: given, flags }: Invocation): Parameters {
  const request: Record<string, Parameter> = { ...command.request };
  for (const argument of argumentsOf(command)) {
    const name = argument.name();
    const text = given[name];
    if (text === '' && !argument.required) {
      continue;
    }
    if (JSON_ARGUMENTS.includes(name)) {
      request[name] = new RawJson(asOneLine(name, text));
    } else if (name === 'spec') {
      request.fields = [text];
    } else {
      request[name] = name === 'group_by' ? text.split(',').map((field) => field.trim()) : text;
    }
  }
  for (const { name, parameter, value } of command.flags) {
    if (parameter !== undefined && flags.has(name)) {
      request[parameter] = value === undefined || flags.get(name);
    }
  }
  return request;
}

export function sendRequest(invocation: Invocation): Promise<number> {
  const request = requestOf(invocation);
  return withConnection(invocation, (connection) => printReply(connection, connection.encode(request)));
}

export function query(invocation: Invocation): Promise<number> {
  const line = asOneLine('json', invocation.arguments.json);
  const request: unknown = JSON.parse(line);
  if (!isJsonObject(request)) {
    throw invalidJson('json', 'a request is an object');
  }
  return withConnection(invocation, (connection) => {
    const { token } = connection.endpoint;
    return printReply(connection, token === undefined || 'auth' in request ? line : withMember(line, 'auth', token));
  });
}

export function exists(invocation: Invocation): Promise<number> {
  return withConnection(invocation, async (connection) => {
    await print(`${JSON.stringify({ exists: await connection.ask<boolean>(requestOf(invocation)) })}\n`);
    return 0;
  });
}

export function size(invocation: Invocation): Promise<number> {
  return withConnection(invocation, async (connection) => {
    const [count, orphaned] = await Promise.all(
      ['size', 'orphaned'].map((mode) => connection.ask<number>({ ...requestOf(invocation), mode })),
    );
    await print(`${JSON.stringify({ count, orphaned: orphaned || undefined })}\n`);
    return 0;
  });
}

/**
 * The text is parsed only to check it. Unchecked, it could add members of its own to the request, and joining its
 * lines could make broken JSON valid and change a string in it.
 */
function asOneLine(name: string, json: string): string {
  try {
    JSON.parse(json);
  } catch (error) {
    // The parser's message quotes the text.
    throw invalidJson(name, /password/i.test(json) ? 'it cannot be parsed' : toFailure(error).message);
  }
  return json.trim().replace(/[\r\n]/g, ' ');
}

/** As the server would have refused it, so that a script sees one kind of error. */
function invalidJson(name: string, problem: string): ReplyError {
  return new ReplyError(JSON.stringify({ error: `Invalid JSON in <${name}>: ${problem}`, code: 'invalid_json' }));
}

function withMember(line: string, name: string, value: string): string {
  return `{"${name}":${JSON.stringify(value)}${/^\{\s*\}$/.test(line) ? '' : ','}${line.slice(1)}`;
}

async function printReply(connection: Connection, line: string): Promise<number> {
  let head = Buffer.alloc(0);
  let abandoned = false;
  try {
    await connection.stream(line, async (part) => {
      if (head.length < REPLY_HEAD_BYTES) {
        head = Buffer.concat([head, part.subarray(0, REPLY_HEAD_BYTES)]);
      }
      abandoned = !(await print(part));
      if (abandoned) {
        throw new Error('nobody reads the output');
      }
    });
  } catch (error) {
    if (!abandoned) {
      throw error;
    }
  }
  return looksLikeError(head) ? 1 : 0;
}
