/** What Node's parser refuses reaches no route, and has only a socket to be answered on. */
import { STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import { ShardwellError } from '../../base/errors.js';
import { errorReply } from '../json/reply.js';
import { requestTimedOut } from '../partial-line.js';

export function refuseMalformed(parserCode: string, socket: Socket, timeoutSeconds: number): void {
  const [status, refusal] = refusalOf(parserCode, timeoutSeconds);
  const body = `${errorReply(refusal).text}\n`;
  const head = [
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}`,
    'connection: close',
    'content-type: application/json; charset=utf-8',
    `content-length: ${Buffer.byteLength(body)}`,
  ];
  if (socket.writable) socket.write(`${head.join('\r\n')}\r\n\r\n${body}`);
  socket.destroy();
}

function refusalOf(parserCode: string, timeoutSeconds: number): [status: number, refusal: ShardwellError] {
  switch (parserCode) {
    case 'ERR_HTTP_REQUEST_TIMEOUT':
      return [408, requestTimedOut(timeoutSeconds)];
    case 'HPE_HEADER_OVERFLOW':
      return [431, new ShardwellError('request_too_large', 'The path and headers are too large')];
    default:
      return [400, new ShardwellError('invalid_request', `The request is not valid HTTP (${parserCode})`)];
  }
}
