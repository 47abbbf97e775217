import { once } from 'node:events';
import { connect } from 'node:net';

const SILENCE_LIMIT_MS = 300_000;

/** Opens a connection whose `send(bytes, n)` resolves to the text of the next n replies. */
export async function openWire(port) {
  const socket = connect({ host: '127.0.0.1', port: port, noDelay: true });
  await once(socket, 'connect');
  let wait;
  socket.on('data', (chunk) => {
    if (!wait) return;
    wait.chunks.push(chunk);
    for (let at = chunk.indexOf(0); at !== -1; at = chunk.indexOf(0, at + 1)) wait.left--;
    if (wait.left > 0) return;
    const { resolve, chunks } = wait;
    wait = undefined;
    resolve(Buffer.concat(chunks).toString());
  });
  socket.on('error', (error) => wait?.reject(error));
  socket.on('close', () => wait?.reject(new Error('the server closed the connection')));
  socket.setTimeout(SILENCE_LIMIT_MS, () => wait?.reject(new Error('the server stopped answering')));
  const send = (bytes, left = 1) =>
    new Promise((resolve, reject) => {
      if (socket.destroyed) throw new Error('the connection is closed');
      wait = { resolve, reject, left, chunks: [] };
      socket.write(bytes);
    });
  const ask = async (text) => JSON.parse((await send(text)).replace('\0', ''));
  return { send, ask, close: () => socket.destroy() };
}

/** Runs `work` with a list of so many connections. */
export async function withWires(port, count, work) {
  const wires = await Promise.all(Array.from({ length: count }, () => openWire(port)));
  try {
    return await work(wires);
  } finally {
    for (const wire of wires) wire.close();
  }
}

export const withWire = (port, work) => withWires(port, 1, ([wire]) => work(wire));
