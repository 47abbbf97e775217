/** `CONNECT 'host:port' [USER name [PASSWORD 'text']] [TLS] [INSECURE]`. No error here quotes what was typed. */

import { ShardwellError } from '../../base/errors.js';
import { Connection } from '../../client/connection.js';
import type { ClientSettings } from '../../server/load-settings.js';
import { is, type Token, tokensOf } from '../../sql/text/lexer.js';
import { tlsOptionsOf } from '../endpoint.js';

export interface Destination {
  readonly host: string;
  readonly port: number;
  readonly user: string | undefined;
  readonly password: string | undefined;
  readonly tls: 'off' | 'verified' | 'unverified';
}

function malformed(): ShardwellError {
  return new ShardwellError(
    'syntax_error',
    'CONNECT is malformed',
    "Write CONNECT 'host:port' [USER name [PASSWORD 'text']] [TLS] [INSECURE].",
  );
}

export function parseDestination(text: string): Destination {
  const tokens: Token[] = [...tokensOf(text)];
  const accept = (word: string): boolean => is(tokens.at(0), word) && tokens.shift() !== undefined;
  const take = (...kinds: Token['kind'][]): string => {
    const token = tokens.shift();
    if (token === undefined || !kinds.includes(token.kind)) throw malformed();
    return token.text;
  };
  const [, bracketed, plain, port] = /^(?:\[(.+)\]|([^:\s]+)):(\d{1,5})$/.exec(take('string', 'name')) ?? [];
  const user = accept('USER') ? take('word', 'name', 'string') : undefined;
  const password = user !== undefined && accept('PASSWORD') ? take('string', 'name') : undefined;
  const [isSecure, skipsVerify] = [accept('TLS'), accept('INSECURE')];
  if (tokens.length > 0 || !(Number(port) >= 1 && Number(port) <= 65_535)) throw malformed();
  const tls = skipsVerify ? 'unverified' : isSecure ? 'verified' : 'off';
  return { host: bracketed ?? plain, port: Number(port), user, password, tls };
}

/** The token that the shell was started with is for another server, and is not sent. */
export async function openDestination(
  { host, port, user, password = '', tls }: Destination,
  settings: ClientSettings,
): Promise<Connection> {
  const options = tls === 'off' ? undefined : { ...tlsOptionsOf(settings, host), skipVerify: tls === 'unverified' };
  const connection = await Connection.open({ host, port, tls: options });
  try {
    if (user !== undefined) await connection.logIn(user, password);
    return connection;
  } catch (error) {
    connection.close();
    throw error;
  }
}
