import { expect, test } from 'vitest';
import { Operation, writeMutation } from '../../dist/engine/mutation.js';
import { keyOfText } from '../../dist/protocol/record-encoder.js';
import { Budget } from '../../dist/query/budget.js';
import { Overlay } from '../../dist/query/overlay.js';
import { Entry } from '../../dist/storage/entry.js';
import { ByteWriter } from '../../dist/values/bytes.js';

test('the log that a commit takes holds every entry, and little unused memory', () => {
  const overlay = new Overlay(undefined, 0, new Budget(2 ** 30));
  const [draft, entry] = [new ByteWriter(), new Entry()];
  for (const count of [1, 100, 3000, 9000, 27_000]) {
    while (overlay.keyCount < count) {
      writeMutation(draft.clear(), Operation.delete, keyOfText(`key ${overlay.keyCount}`, 64), undefined);
      overlay.put(entry.at(draft.bytes, 0), 1, 0);
    }
    const log = overlay.onlyEntries;
    const keys: string[] = [];
    for (let at = 0; at < log.length; at = entry.end) keys.push(entry.at(log, at).key);
    expect(keys).toEqual(Array.from({ length: count }, (_, slot) => `key ${slot}`));
    expect(log.buffer.byteLength).toBeLessThanOrEqual(1.5 * log.length + 2 ** 16);
  }
});
