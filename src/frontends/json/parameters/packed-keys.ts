import { asBuffer, ByteWriter } from '../../../base/bytes.js';
import { ShardwellError } from '../../../base/errors.js';
import { JsonReader } from '../../../base/json/json-reader.js';
import type { Key } from '../../../engine/commit/mutation.js';
import type { Job } from '../../../engine/threads/job.js';
import { ROWS_PER_CHECK } from '../../../storage/pacer.js';
import { readKey } from '../records/record-encoder.js';
import type { JsonSource } from '../request.js';

/** Packs keys for a lookup, in the request's order. */
export const packKeys: Job<{ source: JsonSource; maxKeyBytes: number; distinct: boolean }, Uint8Array> = {
  name: 'packKeys',
  async run({ source, maxKeyBytes, distinct }, pace) {
    const reader = new JsonReader().reset(asBuffer(source.bytes), source.start, source.end);
    if (reader.peek() !== 'array') throw new ShardwellError('invalid_request', 'The keys must be an array');
    const out = new ByteWriter();
    const seen = new Set<string>();
    for (let more = reader.firstItem(), count = 1; more; more = reader.nextItem(), count++) {
      const key = readKey(reader, maxKeyBytes);
      if (!distinct || seen.size < seen.add(key.bytes.toString('latin1', key.start, key.end)).size) packKey(out, key);
      if (count % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
    }
    return out.take();
  },
};

export function packKey(out: ByteWriter, key: Key): void {
  out.uint32(key.hash);
  out.uint16(key.end - key.start);
  out.range(key.bytes, key.start, key.end);
}
