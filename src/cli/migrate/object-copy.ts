/** Copies the records, sequences and files of one object into its empty twin, and compares the counts. */

import { ShardwellError } from '../../base/errors.js';
import { BulkWriter } from '../../client/bulk-writer.js';
import {
  bulkRecord,
  type FieldDescription,
  type ObjectDescription,
  sequencesOf,
  withoutDefaults,
} from '../../client/catalog.js';
import type { Connection } from '../../client/connection.js';
import { ReplyError } from '../../client/messages.js';
import { rawText } from '../../client/raw-json.js';
import { startProgress } from '../progress.js';
import { type SourceRecord, SourceRecords } from './source-records.js';

const FILES_PAGE = 1000;

export interface Servers {
  readonly source: Connection;
  readonly target: Connection;
}

export type Place = { readonly dir: string; readonly object: string };

export interface Holdings {
  readonly records: number;
  readonly files: number;
}

export async function holdingsOf(connection: Connection, { dir, object }: Place): Promise<Holdings> {
  const [records, { total }] = await Promise.all([
    connection.ask<number>({ mode: 'size', dir, object }),
    connection.ask<{ total: number }>({ mode: 'list-files', dir, object, limit: 1 }),
  ]);
  return { records, files: total };
}

/** A refusal or an unreadable reply costs one thing. Anything else, such as a lost connection, ends the migration. */
export async function attempt(work: () => Promise<unknown>, failed: (reason: string) => void): Promise<void> {
  try {
    await work();
  } catch (error) {
    if (error instanceof ReplyError || (error instanceof ShardwellError && error.code === 'invalid_json')) {
      failed(error.message);
    } else {
      throw error;
    }
  }
}

export class ObjectCopy {
  readonly #place: Place;
  readonly #defaulted: readonly FieldDescription[];
  /** By record, since one that is read a second time is lost a second time. */
  readonly #lost = new Map<string, string>();

  constructor(
    private readonly servers: Servers,
    private readonly description: ObjectDescription,
    private readonly notCarried: (what: string, reason: string) => void,
  ) {
    this.#place = { dir: description.dir, object: description.object };
    this.#defaulted = description.fields.filter((field) => field.default !== undefined);
  }

  async run(): Promise<void> {
    await this.#part('records', () => this.#copyRecords());
    for (const name of sequencesOf(this.description)) {
      await this.#part(`the position of sequence "${name}", which will restart at 1`, () => this.#advance(name));
    }
    await this.#part('files', () => this.#copyFiles());
  }

  #part(what: string, work: () => Promise<void>): Promise<void> {
    return attempt(work, (reason) => this.notCarried(what, reason));
  }

  async #copyRecords(): Promise<void> {
    const { source, target } = this.servers;
    const size = (connection: Connection): Promise<number> => connection.ask({ mode: 'size', ...this.#place });
    const total = await size(source);
    const progress = startProgress(`${this.#place.dir}/${this.#place.object}`, total);
    let done = 0;
    const reader = new SourceRecords(
      source,
      this.#place,
      {
        lose: (what, reason) => this.#lost.set(what, reason),
        take: async (records) => {
          await this.#write(records);
          done += records.length;
          progress.update(done, `${done} records`);
        },
      },
      this.description.fields.some(({ type }) => type === 'json'),
    );
    try {
      if ((await reader.readByCursor()) && (await size(target)) + this.#lost.size >= total) {
        return;
      }
      // Writing a record again does no harm, and no order is promised that would say where to resume.
      done = 0;
      await reader.readByKeys();
    } finally {
      progress.stop();
      for (const [what, reason] of this.#lost) {
        this.notCarried(`record ${what}`, reason);
      }
    }
  }

  /** A reply lists only the first records that it dropped, so those after the last one listed are sent again. */
  async #write(records: readonly SourceRecord[]): Promise<void> {
    for (let rest = records; rest.length > 0; ) {
      const writer = new BulkWriter(this.servers.target, { mode: 'bulk-insert', ...this.#place });
      await writer.add(rest.map((record) => this.#encode(record)));
      await writer.finish();
      for (const { index, error } of writer.rejected) {
        this.#lost.set(JSON.stringify(rawText(rest[index].key)), error);
      }
      const last = writer.totals.errors > writer.rejected.length ? writer.rejected.at(-1) : undefined;
      rest = last === undefined ? [] : rest.slice(last.index + 1);
    }
  }

  #encode({ key, jsonNulls, fields }: SourceRecord): string {
    return bulkRecord(key, jsonNulls, withoutDefaults(fields, this.#defaulted));
  }

  async #advance(name: string): Promise<void> {
    const { source, target } = this.servers;
    const request = { mode: 'sequence', ...this.#place, name };
    const [wanted, reached] = await Promise.all(
      [source, target].map((server) => server.ask<{ value: number }>({ ...request, action: 'current' })),
    );
    const batch = wanted.value - reached.value;
    if (batch > 0) {
      await target.ask({ ...request, action: 'next-batch', batch });
    }
  }

  async #copyFiles(): Promise<void> {
    for (let offset = 0, more = true; more; offset += FILES_PAGE) {
      const request = { mode: 'list-files', ...this.#place, offset, limit: FILES_PAGE };
      const { files } = await this.servers.source.ask<{ files: string[] }>(request);
      for (const filename of files) {
        await this.#part(`file ${JSON.stringify(filename)}`, () => this.#copyFile(filename));
      }
      more = files.length === FILES_PAGE;
    }
  }

  async #copyFile(filename: string): Promise<void> {
    const { source, target } = this.servers;
    const file = { ...this.#place, filename };
    const { data, bytes } = await source.ask<{ data: string; bytes: number }>({ mode: 'get-file', ...file });
    const arrived = Buffer.byteLength(data, 'base64');
    if (arrived !== bytes) {
      throw new ShardwellError('invalid_json', `${arrived} of its ${bytes} bytes arrived`);
    }
    await target.ask({ mode: 'put-file', ...file, data });
  }
}
