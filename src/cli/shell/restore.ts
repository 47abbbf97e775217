/** `.restore`. The whole file is read first. Its tables are then made in one transaction, and its files stored. */

import { ShardwellError } from '../../base/errors.js';
import { quotedName } from '../../base/names.js';
import { counted } from '../../base/text/counted.js';
import { parseFieldSpec } from '../../catalog/field-spec.js';
import { BulkWriter } from '../../client/bulk-writer.js';
import type { ObjectDescription } from '../../client/catalog.js';
import { rawMembers } from '../../client/raw-json.js';
import { normalizerOf } from '../../types/types.js';
import { fileError, Input } from '../input.js';
import { beginLongTransaction, tableNames, type Workspace } from './actions.js';
import { type Item, itemsOf, type SavedTable } from './backup-file.js';
import { planOf, type TablePlan } from './restore-plan.js';
import type { Session } from './session.js';

export async function restore({ session, printer }: Workspace, path: string, replaces: boolean): Promise<void> {
  const input = Input.open(path === '-' ? './-' : path);
  try {
    if (input.size === undefined) throw fileError('read', path, new Error('it is not a regular file'));
    const tables = await tablesIn(input);
    const plans = tables.map((table) => planOf(path, table));
    const replaced = await tablesInTheWay(session, tables, replaces);
    const records = await new Restore(session, input).run(tables, plans, replaced);
    await printer.note(
      `Restored ${counted(tables.length, 'table')} with ${counted(records, 'row')} into ${session.dir}`,
    );
  } finally {
    input.close();
  }
}

async function tablesIn(input: Input): Promise<readonly SavedTable[]> {
  let tables: readonly SavedTable[] = [];
  for await (const item of itemsOf(input)) if (item.kind === 'header') tables = item.tables;
  return tables;
}

async function tablesInTheWay(session: Session, tables: readonly SavedTable[], replaces: boolean): Promise<string[]> {
  const names = tables.map(({ name }) => name);
  const wanted = new Set(names.map((name) => name.toLowerCase()));
  const taken = (await tableNames(session)).filter((name) => wanted.has(name.toLowerCase()));
  if (taken.length === 0) return [];
  const refuse = (blocking: readonly string[], hint: string): ShardwellError =>
    new ShardwellError(
      'object_exists',
      `Nothing was restored: ${session.dir} already has ${blocking.join(', ')}`,
      hint,
    );
  if (!replaces) throw refuse(taken, 'USE an empty database, or put REPLACE after the file to replace those tables.');
  const namesakes = taken.filter((name) => !names.includes(name));
  if (namesakes.length > 0)
    throw refuse(namesakes, 'The file spells those names in another case. Drop or rename them.');
  return taken;
}

/** The saved table may have been one that spelled the same key in another way, such as 1.500000 for 1.5. */
function hasNormalKeys({ fields, primary_key = [] }: ObjectDescription): boolean {
  return fields.some(
    ({ name, spec }) => primary_key.includes(name) && normalizerOf(parseFieldSpec(spec ?? '', 0)) !== undefined,
  );
}

function withoutKey(record: string): string {
  const members = [...rawMembers(Buffer.from(record))].filter(([name]) => name !== 'key');
  return `{${members.map(([name, json]) => `${JSON.stringify(name)}:${json}`)}}`;
}

class Restore {
  /** The tables whose keys are made anew, with how many records each has been sent. */
  readonly #rekeyed = new Map<string, number>();
  #writing: { readonly table: string; readonly writer: BulkWriter } | undefined;
  #records = 0;
  #hasFiles = false;

  constructor(
    private readonly session: Session,
    private readonly input: Input,
  ) {}

  /** Resolves to the number of records. */
  async run(tables: readonly SavedTable[], plans: readonly TablePlan[], replaced: readonly string[]): Promise<number> {
    const { session } = this;
    await beginLongTransaction(session);
    try {
      if (replaced.length > 0) await session.sql(`DROP TABLE ${replaced.map(quotedName).join(', ')};`);
      for (const [at, table] of tables.entries()) await this.#create(table, plans[at]);
      for await (const item of itemsOf(this.input)) await this.#load(item);
      await this.#finishRecords();
      for (const [table, sent] of this.#rekeyed) await this.#checkKeptApart(table, sent);
      for (const sql of plans.flatMap(({ indexes }) => indexes)) await session.sql(sql);
      for (const sql of plans.flatMap(({ references }) => references)) await session.sql(sql);
    } catch (error) {
      session.resume();
      // If the connection has gone, so has its transaction.
      await session.ask({ mode: 'rollback' }).catch(() => {});
      throw error;
    }
    await session.ask({ mode: 'commit' });
    if (this.#hasFiles) await this.#storeFiles();
    return this.#records;
  }

  async #create({ name, definition }: SavedTable, { create }: TablePlan): Promise<void> {
    if (definition !== undefined) await this.session.ask({ ...definition, mode: 'create-object', object: name });
    for (const sql of create) await this.session.sql(sql);
    const description = await this.session.ask<ObjectDescription>({ mode: 'describe-object', object: name });
    if (hasNormalKeys(description)) this.#rekeyed.set(name, 0);
  }

  async #storeFiles(): Promise<void> {
    for await (const item of itemsOf(this.input)) {
      if (item.kind !== 'file') continue;
      await this.session.ask({ mode: 'put-file', object: item.table, filename: item.name, data: item.data });
    }
  }

  async #load(item: Item): Promise<void> {
    if (item.kind === 'header') return;
    const { session } = this;
    const [connection, object] = [await session.connection(), item.table];
    if (item.kind !== 'record' || this.#writing?.table !== item.table) await this.#finishRecords();
    if (item.kind === 'record') {
      this.#writing ??= {
        table: item.table,
        writer: new BulkWriter(connection, { mode: 'bulk-insert', dir: session.dir, object, keep_versions: true }),
      };
      const sent = this.#rekeyed.get(item.table);
      if (sent !== undefined) this.#rekeyed.set(item.table, sent + 1);
      await this.#writing.writer.add([sent === undefined ? item.json : withoutKey(item.json)]);
    } else if (item.kind === 'file') this.#hasFiles = true;
    else await this.#advance(object, item.name, item.value);
  }

  async #finishRecords(): Promise<void> {
    if (this.#writing === undefined) return;
    const { table, writer } = this.#writing;
    this.#writing = undefined;
    await writer.finish();
    this.#records += writer.totals.inserted;
    const rejection = writer.rejected.at(0);
    if (rejection !== undefined) {
      throw new ShardwellError(
        'some_records_dropped',
        `The record [${rejection.key}] of ${table} was refused: ${rejection.error}`,
      );
    }
  }

  async #checkKeptApart(table: string, sent: number): Promise<void> {
    if ((await this.session.ask<number>({ mode: 'count', object: table })) === sent) return;
    throw new ShardwellError('unique_violation', `Two records of ${table} have primary keys that are equal in value`);
  }

  async #advance(object: string, name: string, wanted: number): Promise<void> {
    const request = { mode: 'sequence', object, name };
    const { value } = await this.session.ask<{ value: number }>({ ...request, action: 'current' });
    if (wanted > value) await this.session.ask({ ...request, action: 'next-batch', batch: wanted - value });
  }
}
