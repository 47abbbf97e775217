/** The client's side of TLS 1.3. It is apart from the connection because node:tls is slow to load. */
import { isIP } from 'node:net';
import { checkServerIdentity, connect, type TLSSocket } from 'node:tls';

export interface TlsOptions {
  /** The name or address that the certificate must bear. */
  readonly serverName: string;
  /** PEM certificates to trust in place of the built-in authorities. */
  readonly authorities?: Buffer | undefined;
  readonly skipVerify?: boolean | undefined;
  /** What to tell a person when the handshake fails. */
  readonly advice?: string | undefined;
}

export const HANDSHAKE_ADVICE =
  'Check that the server speaks TLS 1.3, that TLS_CA holds its authority, ' +
  'and that TLS_SERVER_NAME is a name in its certificate.';

export function connectSecurely(host: string, port: number, options: TlsOptions): TLSSocket {
  const { serverName, authorities, skipVerify } = options;
  return connect({
    host,
    port,
    minVersion: 'TLSv1.3',
    ca: authorities,
    rejectUnauthorized: !skipVerify,
    // The handshake may carry a name, but not an address.
    servername: isIP(serverName) === 0 ? serverName : undefined,
    checkServerIdentity: (_, certificate) => checkServerIdentity(serverName, certificate),
  });
}
