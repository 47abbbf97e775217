/**
 * `migrate`: copies a running shard-db, or another Shardwell, through the documented modes. It changes nothing at the
 * source, and nothing at the target until it knows that no data there is in the way.
 */
import { randomUUID } from 'node:crypto';
import { ShardwellError, toFailure } from '../../base/errors.js';
import {
  type Catalog,
  definitionOf,
  describeObject,
  listObjects,
  type ObjectDescription,
  readCatalog,
} from '../../client/catalog.js';
import { Connection, type Endpoint } from '../../client/connection.js';
import { ReplyError } from '../../client/messages.js';
import type { Invocation } from '../command.js';
import { clientSettingsOf, tlsOptionsOf, withConnection } from '../endpoint.js';
import { usageError } from '../invocation.js';
import { attempt, holdingsOf, ObjectCopy, type Place, type Servers } from './object-copy.js';

export async function migrate(invocation: Invocation): Promise<number> {
  const source = await Connection.open(sourceOf(invocation));
  try {
    return await withConnection(invocation, (target) =>
      new Migration({ source, target }).run(invocation.flags.has('--force')),
    );
  } finally {
    source.close();
  }
}

function sourceOf(invocation: Invocation): Endpoint {
  const { flags } = invocation;
  const [, bracketed, plain, digits] = /^(?:\[(.+)\]|([^:]+)):(\d+)$/.exec(flags.get('--from') ?? '') ?? [];
  const [host, port] = [bracketed ?? plain, Number(digits)];
  if (!(port >= 1 && port <= 65535)) {
    throw usageError(invocation, 'Give the source as --from HOST:PORT');
  }
  return {
    host,
    port,
    token: flags.get('--from-token'),
    tls: flags.has('--from-tls') ? tlsOptionsOf(clientSettingsOf(invocation), host) : undefined,
    advice: 'Check --from, and that the server to copy from is running.',
  };
}

function nameOf({ dir, object }: Place): string {
  return `${dir}/${object}`;
}

/** With two servers, a refusal has to say whose it is. */
async function asking<Result>(side: keyof Servers, work: Promise<Result>): Promise<Result> {
  try {
    return await work;
  } catch (error) {
    if (!(error instanceof ReplyError)) {
      throw error;
    }
    const flag = side === 'source' ? '--from-token' : '--token';
    const hint = /^(auth failed|unauthorized)$/.test(error.message) ? ` Give a global rwx token with ${flag}.` : '';
    throw new ShardwellError('unavailable', `The ${side} refused: ${error.message}`, `Nothing was copied.${hint}`);
  }
}

class Migration {
  #problems = 0;

  constructor(private readonly servers: Servers) {}

  async run(force: boolean): Promise<number> {
    const catalog = await asking('source', readCatalog(this.servers.source));
    const occupied = await asking('target', this.#checkTarget(catalog, force));
    try {
      await this.#compare(await this.#copy(catalog, occupied), catalog);
    } catch (error) {
      const { code, message } = toFailure(error);
      throw new ShardwellError(code, message, 'The copy is incomplete. Run it again with --force to start afresh.');
    }
    await this.#noteWhatStays();
    return this.#problems === 0 ? 0 : 1;
  }

  /** Returns the objects that now exist at the target. */
  async #copy(catalog: Catalog, occupied: ReadonlyMap<Place, boolean>): Promise<Place[]> {
    const { target } = this.servers;
    for (const dir of catalog.dirs) {
      await attempt(
        () => target.ask({ mode: 'add-dir', dir }),
        (reason) => this.#notCarried(`tenant ${dir}`, reason),
      );
    }
    const created: ObjectDescription[] = [];
    for (const description of catalog.objects) {
      const name = nameOf(description);
      const copy = async (): Promise<void> => {
        await this.#create(description, occupied.get(description));
        created.push(description);
        warnOfDoubles(description);
        if (description.sql) {
          this.#notCarried(
            `${name}: what only SQL can declare, such as checks and foreign keys`,
            'use backup and restore',
          );
        }
        await new ObjectCopy(this.servers, description, (what, why) => this.#notCarried(`${name}: ${what}`, why)).run();
      };
      await attempt(copy, (reason) => this.#notCarried(`object ${name}`, reason));
    }
    return created;
  }

  /** For each object that the target has already, whether it holds anything. */
  async #checkTarget({ dirs, objects }: Catalog, force: boolean): Promise<Map<Place, boolean>> {
    const { target } = this.servers;
    const occupied = new Map<Place, boolean>();
    const targetDirs = new Set(await target.ask<string[]>({ mode: 'db-dirs' }));
    for (const dir of dirs.filter((name) => targetDirs.has(name))) {
      const names = new Set(await listObjects(target, dir));
      for (const place of objects.filter((one) => one.dir === dir && names.has(one.object))) {
        const { records, files } = await holdingsOf(target, place);
        occupied.set(place, records + files > 0);
      }
    }
    const inTheWay = [...occupied].filter(([, holdsData]) => holdsData).map(([place]) => nameOf(place));
    if (inTheWay.length > 0 && !force) {
      const hint = 'Nothing was copied. With --force, each is dropped and replaced by the copy.';
      throw new ShardwellError('object_exists', `The target already holds data in ${inTheWay.join(', ')}`, hint);
    }
    const [first] = occupied.keys();
    if (first !== undefined && (await this.#isOneServer(first))) {
      throw new ShardwellError(
        'invalid_request',
        'The source and the target are the same server',
        'Nothing was copied.',
      );
    }
    return occupied;
  }

  /** Replacing an object there would destroy the original. Addresses cannot tell, since a server can have many. */
  async #isOneServer({ dir, object }: Place): Promise<boolean> {
    const { source, target } = this.servers;
    const filename = `migrate-${randomUUID()}`;
    await target.ask({ mode: 'put-file', dir, object, filename, data: 'AA==' });
    try {
      const listing = source.ask<{ files: string[] }>({ mode: 'list-files', dir, object, pattern: filename });
      return (await asking('source', listing)).files.includes(filename);
    } finally {
      await target.ask({ mode: 'delete-file', dir, object, filename });
    }
  }

  /** An empty object that is defined alike stays, and so keeps its tokens. */
  async #create(description: ObjectDescription, holdsData: boolean | undefined): Promise<void> {
    const { target } = this.servers;
    const { dir, object } = description;
    const definition = definitionOf(description);
    if (holdsData !== undefined) {
      const present = definitionOf(await describeObject(target, dir, object));
      if (!holdsData && JSON.stringify(present) === JSON.stringify(definition)) {
        return;
      }
      await target.ask({ mode: 'drop-object', dir, object });
    }
    await target.ask({ mode: 'create-object', ...definition });
  }

  /** After all the copying, so that records added to the source meanwhile show up. */
  async #compare(created: readonly Place[], catalog: Catalog): Promise<void> {
    const { source, target } = this.servers;
    const totals = { records: 0, files: 0 };
    for (const place of created) {
      const compare = async (): Promise<void> => {
        const [there, here] = await Promise.all([holdingsOf(source, place), holdingsOf(target, place)]);
        const differs = there.records !== here.records || there.files !== here.files;
        const counts = `${here.records} of ${there.records} records, ${here.files} of ${there.files} files`;
        console.log(`${nameOf(place)}: ${counts}${differs ? ' (the counts differ)' : ''}`);
        if (differs) {
          this.#problems++;
        }
        totals.records += here.records;
        totals.files += here.files;
      };
      await attempt(compare, (reason) => this.#notCarried(`${nameOf(place)} may be incomplete`, reason));
    }
    const counts =
      `tenants=${catalog.dirs.length} objects=${created.length} ` + `records=${totals.records} files=${totals.files}`;
    console.log(`migration ${this.#problems === 0 ? 'complete' : 'incomplete'}: ${counts}`);
  }

  async #noteWhatStays(): Promise<void> {
    const [tokens, addresses] = await Promise.all(['list-tokens', 'list-ips'].map((mode) => this.#countAtSource(mode)));
    console.error(`note: tokens${tokens} and trusted addresses${addresses} are not copied: use add-token and add-ip.`);
    console.error(
      'note: a sequence that no schema names cannot be found, and restarts at 1: advance it with next-batch.',
    );
  }

  async #countAtSource(mode: string): Promise<string> {
    // The note holds without the figure.
    const list = await this.servers.source.ask<unknown[]>({ mode }).catch(() => undefined);
    return list === undefined ? '' : ` (the source has ${list.length})`;
  }

  #notCarried(what: string, reason: string): void {
    this.#problems++;
    console.error(`not copied: ${what}: ${reason}`);
  }
}

function warnOfDoubles(description: ObjectDescription): void {
  const names = description.fields.filter(({ type }) => type === 'double').map(({ name }) => name);
  if (names.length === 0) {
    return;
  }
  console.error(
    `warning: ${nameOf(description)}: shard-db sends a double with only 6 significant digits, ` +
      `so values copied from it may be rounded in: ${names.join(', ')}`,
  );
}
