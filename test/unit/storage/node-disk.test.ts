import fs from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { temporaryFolder } from '../../support/servers.js';

test('reads and writes of 2 GiB or more go in pieces that Node accepts', async () => {
  const pieces: number[][] = [];
  const note = (_descriptor: number, _bytes: Buffer, start: number, length: number, position: number) => {
    pieces.push([start, length, position]);
    return length;
  };
  // No byte moves, so the buffer's pages are never touched.
  vi.spyOn(fs, 'readSync').mockImplementation(note);
  vi.spyOn(fs, 'writeSync').mockImplementation(note);
  vi.spyOn(fs, 'write').mockImplementation((descriptor, bytes, start, length, position, done) =>
    done(null, { bytesWritten: note(descriptor, bytes, start, length, position) }),
  );
  const { nodeDisk } = await import('../../../dist/storage/disk/node-disk.js');
  const file = nodeDisk.open(join(temporaryFolder(), 'large'), 'create');
  const bytes = Buffer.allocUnsafe(2 ** 31 + 5);
  pieces.length = 0;
  file.write(bytes, 0, bytes.length, 7);
  await file.writeInBackground([bytes], 7);
  const count = file.read(bytes, 0, bytes.length, 7);
  vi.restoreAllMocks();
  file.close();
  const expected = [
    [0, 2 ** 30, 7],
    [2 ** 30, 2 ** 30, 2 ** 30 + 7],
    [2 ** 31, 5, 2 ** 31 + 7],
  ];
  expect([count, pieces]).toEqual([bytes.length, [...expected, ...expected, ...expected]]);
});
