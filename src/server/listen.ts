import { once } from 'node:events';
import type { Server } from 'node:net';
import type { Log } from '../storage/host.js';
import { ShardwellError, systemErrorCode, toFailure } from '../values/errors.js';

const BACKLOG = 4096;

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
  server.on('error', (error) => log('error', `could not accept a connection: ${error.message}`));
  const address = server.address();
  return typeof address === 'object' && address !== null ? address.port : port;
}
