/** Sends one request over TCP and returns the body of its reply. */
import { connect } from 'node:net';
import { ShardwellError, systemErrorCode } from '../values/errors.js';

export async function sendLine(host: string, port: number, line: string): Promise<Buffer> {
  const socket = connect({ host, port, noDelay: true });
  const failed = (problem: string, hint: string): ShardwellError =>
    new ShardwellError('connection_failed', `${problem} ${host} port ${port}`, hint);
  const unknownOutcome = 'The request may or may not have taken effect.';
  let connected = false;
  socket.on('connect', () => {
    connected = true;
  });
  socket.write(`${line}\n`);
  const chunks: Buffer[] = [];
  try {
    for await (const chunk of socket) {
      const end = chunk.indexOf(0);
      chunks.push(end < 0 ? chunk : chunk.subarray(0, end));
      if (end >= 0) return Buffer.concat(chunks);
    }
  } catch (error) {
    const code = systemErrorCode(error) ?? 'error';
    if (connected) throw failed(`Lost the connection (${code}) to`, unknownOutcome);
    throw failed(`Cannot connect (${code}) to`, 'Start the server with `shardwell start`, or give --host and --port.');
  }
  throw failed('No reply came from', unknownOutcome);
}
