/** Standard output, at the pace of whoever reads it. */
import { systemErrorCode } from '../base/errors.js';

function ignore(): void {}

/** Resolves once the bytes are written; to false if the reader has gone, as `head` does, which is no failure. */
export function print(text: string | Buffer): Promise<boolean> {
  const { stdout } = process;
  // A failed write reports to its callback, and would also end the process as an event that nobody handles.
  if (!stdout.listeners('error').includes(ignore)) {
    stdout.on('error', ignore);
  }
  return new Promise((resolve, reject) => {
    stdout.write(text, (error) => {
      if (!error) {
        resolve(true);
      } else if (['EPIPE', 'ECONNRESET'].includes(systemErrorCode(error) ?? '')) {
        resolve(false);
      } else {
        reject(error);
      }
    });
  });
}
