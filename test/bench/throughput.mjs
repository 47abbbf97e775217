// Sends prepared requests as fast as the server answers them.
import assert from 'node:assert/strict';
import { range, share } from './measure.mjs';
import { withWires } from './wire.mjs';

/** Sends `lines` over `connections` sockets, `depth` at a time on each. Gives their timing, and a reply for each. */
export async function sendAll(port, lines, { connections, depth }) {
  const windows = range(Math.ceil(lines.length / depth)).map((index) => {
    const part = lines.slice(index * depth, (index + 1) * depth);
    return { bytes: Buffer.from(part.join('')), count: part.length };
  });
  const timing = await withWires(port, connections, (sockets) =>
    share(sockets, windows.length, async (socket, index) => {
      const window = windows[index];
      window.replies = await socket.send(window.bytes, window.count);
    }),
  );
  return { timing, replies: windows.flatMap(({ replies, count }) => replies.split('\0').slice(0, count)) };
}

export const isError = (reply) => reply.includes('"error"');

/** No reply may be an error, and each must hold the text `expect(index)`. */
export function checkReplies(replies, expect) {
  for (const [index, reply] of replies.entries()) assert(!isError(reply) && reply.includes(expect(index)), reply);
}
