import { once } from 'node:events';
import { lstatSync, rmSync } from 'node:fs';
import { connect, type Server } from 'node:net';
import { ShardwellError, systemErrorCode, toFailure } from '../../base/errors.js';
import type { Log } from '../../storage/host.js';

const BACKLOG = 4096;
/** Connecting takes the right to write. Folders that other threads make meanwhile still get all that they ask for. */
const SOCKET_UMASK = 0o007;
/** The system cuts a longer path without a word. */
const MAX_PATH_BYTES = 107;

/** `key` is the setting that gave the port. Returns the port, which the system picks if it is 0. */
export async function listen(server: Server, host: string, port: number, key: string, log: Log): Promise<number> {
  try {
    await once(server.listen({ host, port, backlog: BACKLOG }), 'listening');
  } catch (error) {
    const reason = systemErrorCode(error) === 'EADDRINUSE' ? 'another program has that port' : toFailure(error).message;
    throw new ShardwellError(
      'invalid_setting',
      `Cannot listen on ${host} port ${port}: ${reason}`,
      `Set ${key} or BIND.`,
    );
  }
  logErrors(server, log);
  const address = server.address();
  return typeof address === 'object' && address !== null ? address.port : port;
}

/** On a Unix socket, for the server's user and the socket's group. A folder with the setgid bit gives it its own group. */
export async function listenOnPath(server: Server, path: string, key: string, log: Log): Promise<void> {
  try {
    if (Buffer.byteLength(path) > MAX_PATH_BYTES) throw new Error(`its path is longer than ${MAX_PATH_BYTES} bytes`);
    if (await isStaleSocket(path)) rmSync(path);
    // A connection that is made before a change of mode would stay.
    const umask = process.umask(SOCKET_UMASK);
    server.listen({ path, backlog: BACKLOG });
    process.umask(umask);
    await once(server, 'listening');
  } catch (error) {
    const reason = systemErrorCode(error) === 'EADDRINUSE' ? 'that path is in use' : toFailure(error).message;
    throw new ShardwellError('invalid_setting', `Cannot listen on ${path}: ${reason}`, `Set ${key}.`);
  }
  logErrors(server, log);
}

/** A server that is killed leaves its socket behind. */
async function isStaleSocket(path: string): Promise<boolean> {
  if (!lstatSync(path, { throwIfNoEntry: false })?.isSocket()) return false;
  const probe = connect(path);
  const refusal = await once(probe, 'connect').then(() => undefined, systemErrorCode);
  probe.destroy();
  return refusal === 'ECONNREFUSED';
}

function logErrors(server: Server, log: Log): void {
  server.on('error', (error) => log('error', `could not accept a connection: ${error.message}`));
}
