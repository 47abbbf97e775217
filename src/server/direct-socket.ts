/**
 * Node allocates 64 KB for each read of a socket, which costs as much as a small request does, and makes a large one set
 * off full collections. A socket that reads into a given buffer has neither cost, but Node makes those only for clients.
 * So the handle of an accepted socket is moved to such a one.
 */
import { Socket } from 'node:net';

/** What all sockets read into. */
const buffer = Buffer.allocUnsafeSlow(64 * 1024);

/**
 * Returns the socket to use from now on. It gives no `data` events, and the bytes that it gives to `onBytes` last only
 * for that call. Returns nothing, and changes nothing, if this release of Node is built otherwise.
 */
export function readDirectly(accepted: Socket, onBytes: (bytes: Buffer, length: number) => void): Socket | undefined {
  const handle: unknown = Reflect.get(accepted, '_handle');
  if (typeof handle !== 'object' || handle === null || !('useUserBuffer' in handle)) return undefined;
  const callback = (length: number): boolean => {
    onBytes(buffer, length);
    return true;
  };
  const options = { handle, allowHalfOpen: true, onread: { buffer, callback } };
  Reflect.set(accepted, '_handle', null);
  // The server counts its connections by the sockets that it has made.
  return new Socket(options).once('close', () => accepted.destroy());
}
