/**
 * Node hands over every request that a client has pipelined, however many, and never closes the response of one that
 * is still queued when the connection ends. So a query starts only once the replies before it have gone.
 */
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { ShardwellError } from '../../base/errors.js';

const MAX_WAITING = 128;

const waitingBySocket = new WeakMap<Socket, number>();

export async function awaitTurn(request: IncomingMessage, response: ServerResponse): Promise<void> {
  const { socket } = request;
  if (response.socket === null && !socket.destroyed) {
    // Refusals are output, and Node stops reading a connection whose output piles up.
    if ((waitingBySocket.get(socket) ?? 0) >= MAX_WAITING) {
      throw new ShardwellError('server_busy', `A connection may have ${MAX_WAITING} pipelined queries waiting`);
    }
    countWaiting(socket, 1);
    await new Promise((resolve) => {
      response.once('socket', resolve);
      request.once('close', resolve);
    });
    countWaiting(socket, -1);
  }
  if (socket.destroyed) throw new ShardwellError('invalid_request', 'The request was cut off');
}

function countWaiting(socket: Socket, change: number): void {
  waitingBySocket.set(socket, (waitingBySocket.get(socket) ?? 0) + change);
}
