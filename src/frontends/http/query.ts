/** `POST /query`: one request, answered as on the data port. */
import type { IncomingMessage } from 'node:http';
import { ByteWriter } from '../../base/bytes.js';
import { type ErrorCode, ShardwellError } from '../../base/errors.js';
import type { Peer } from '../../session/context.js';
import { Conversation, type Line, startsAsJson } from '../json/conversation.js';
import type { Dispatcher } from '../json/dispatcher.js';
import { errorCodeOf, isPrintable } from '../json/reply.js';
import { type LineBuffers, PartialLine, requestTimedOut } from '../partial-line.js';

export interface Answer {
  readonly body: Buffer;
  readonly code: ErrorCode | undefined;
}

export function readBody(request: IncomingMessage, buffers: LineBuffers, timeoutSeconds: number): Promise<Line> {
  const partial = new PartialLine(buffers, request.socket.remoteAddress ?? '');
  return new Promise((resolve, reject) => {
    const stop = (): void => {
      clearTimeout(silence);
      request.off('data', onData).off('end', onEnd).off('close', onClose);
    };
    const fail = (error: ShardwellError): void => {
      stop();
      partial.discard();
      reject(error);
    };
    const onData = (chunk: Buffer): void => {
      silence.refresh();
      const refusal = partial.add(chunk, 0, chunk.length);
      if (refusal !== undefined) fail(refusal);
    };
    const onEnd = (): void => {
      stop();
      resolve(partial.finish());
    };
    const onClose = (): void => fail(new ShardwellError('invalid_request', 'The request was cut off'));
    const silence = setTimeout(() => fail(requestTimedOut(timeoutSeconds)), 1000 * timeoutSeconds);
    request.on('data', onData).on('end', onEnd).on('close', onClose);
  });
}

export function answer(dispatcher: Dispatcher, peer: Peer, body: Line): Promise<Answer> {
  // On a line of the data port, no line break or byte-order mark can come first; in a file that is posted, they can.
  const [lead = ''] =
    /^(\xef\xbb\xbf)?[ \t\r\n]*/.exec(body.bytes.toString('latin1', 0, Math.min(body.end, 4096))) ?? [];
  const line = { ...body, start: lead.length };
  if (!startsAsJson(line)) {
    line.release?.();
    throw new ShardwellError('invalid_json', 'Invalid JSON: the body must be one object');
  }
  return new Promise((resolve) => {
    const conversation = new Conversation(
      dispatcher,
      { ...peer, sendsOneRequest: true },
      {
        onReply(reply) {
          const out = new ByteWriter();
          if (isPrintable(reply)) reply.print(out);
          else if (typeof reply === 'string') out.utf8(reply);
          resolve({ body: reply instanceof Buffer ? reply : out.view(), code: errorCodeOf(reply) });
          conversation.close();
        },
        onProgress() {},
      },
    );
    conversation.take(line);
  });
}
