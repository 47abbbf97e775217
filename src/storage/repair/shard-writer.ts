/** Writes a new shard file from entries that are copied as they are, but for their slots and chains of versions. */
import type { ByteString } from '../../base/bytes.js';
import { ByteWriter } from '../../base/bytes.js';
import { NEVER } from '../../types/row.js';
import type { DiskFile } from '../disk/disk.js';
import type { ShardState } from '../manifest.js';
import { Digester } from '../shard/digests.js';
import { Entry } from '../shard/entry.js';

const RUN_BYTES = 2 ** 20;

export class ShardWriter {
  readonly #out = new ByteWriter();
  readonly #digester = new Digester();
  readonly #copy = new Entry();
  readonly #newest = new Map<ByteString, { slot: number; offset: number; liveBytes: number }>();
  #liveBytes = 0;
  #nextExpiryMs: number | undefined;

  constructor(
    private readonly file: DiskFile,
    header: Buffer,
  ) {
    this.#out.append(header);
  }

  add(entry: Entry): void {
    const { key } = entry;
    const start = this.#out.length;
    const replaced = this.#newest.get(key);
    const slot = replaced?.slot ?? this.#newest.size;
    const liveBytes = entry.deleted ? 0 : entry.size;
    this.#out.range(entry.bytes, entry.start, entry.end);
    this.#copy.at(this.#out.bytes, start).seal(slot, replaced?.offset ?? 0);
    this.#newest.set(key, { slot, offset: this.#digester.length + start, liveBytes });
    this.#liveBytes += liveBytes - (replaced?.liveBytes ?? 0);
    if (entry.expires) this.#nextExpiryMs = Math.min(this.#nextExpiryMs ?? NEVER, entry.expiryMs);
    if (this.#out.length >= RUN_BYTES) this.#flush();
  }

  async finish(): Promise<Pick<ShardState, 'length' | 'digests' | 'liveBytes' | 'slotCount' | 'nextExpiryMs'>> {
    this.#flush();
    await this.file.sync();
    const { length, digests } = this.#digester;
    return {
      length,
      digests,
      liveBytes: this.#liveBytes,
      slotCount: this.#newest.size,
      nextExpiryMs: this.#nextExpiryMs,
    };
  }

  #flush(): void {
    const { bytes, length } = this.#out;
    this.file.write(bytes, 0, length, this.#digester.length);
    this.#digester.add(bytes, 0, length);
    this.#out.clear();
  }
}
