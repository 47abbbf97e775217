/** What keeps a web page, or a proxy, from borrowing the trust that the server gives to an address. */
import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { excerpt, ShardwellError } from '../../base/errors.js';
import type { Peer } from '../../session/context.js';
import { isOwnUser } from '../socket-owner.js';

const FORWARDING_HEADER =
  /^(forwarded|via|x-forwarded-.*|x-real-ip|x-client-ip|x-original-forwarded-for|true-client-ip|cf-connecting-ip)$/;

/** A page can get its own name to resolve to this machine, but cannot make its name an address or one of ours. */
function isOwnHost({ headers }: IncomingMessage, ownNames: readonly string[]): boolean {
  const [, bracketed, name = bracketed ?? ''] =
    /^(?:\[([^\]]+)\]|([^:]+))(?::\d+)?$/.exec(headers.host?.toLowerCase() ?? '') ?? [];
  return isIP(name) !== 0 || name === 'localhost' || ownNames.includes(name);
}

export function checkSameOrigin(request: IncomingMessage, ownNames: readonly string[]): void {
  const { host = '', origin } = request.headers;
  if (!isOwnHost(request, ownNames)) {
    throw new ShardwellError(
      'forbidden',
      `This server is not called [${excerpt(host)}]`,
      'If it is, add the name to HTTP_HOSTS.',
    );
  }
  if (origin !== undefined && origin.toLowerCase().replace(/^https?:\/\//, '') !== host.toLowerCase()) {
    throw new ShardwellError('forbidden', 'Requests from other origins are refused');
  }
}

export function peerOf(request: IncomingMessage, ownNames: readonly string[]): Peer {
  const isForwarded = Object.keys(request.headers).some((name) => FORWARDING_HEADER.test(name));
  // Node reads a header a byte to a character, and a token may be any UTF-8.
  const given = Buffer.from(request.headers.authorization ?? '', 'latin1').toString();
  // Whatever else the header holds is taken for a token too, so that it cannot fall back on the address's rights.
  const token = given.replace(/^Bearer +/i, '') || undefined;
  return {
    address: request.socket.remoteAddress ?? '',
    mayBeTrusted: !isForwarded && isOwnHost(request, ownNames),
    isOwnUser: isOwnUser(request.socket),
    token,
  };
}
