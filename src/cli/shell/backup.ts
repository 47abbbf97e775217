/** `.backup`. Records are read at one commit and copied as text, so that every digit is kept. */
import type { FileHandle } from 'node:fs/promises';
import { quotedName } from '../../base/names.js';
import { counted } from '../../base/text/counted.js';
import {
  bulkRecord,
  definitionOf,
  type ObjectDescription,
  sequencesOf,
  withoutDefaults,
} from '../../client/catalog.js';
import { ReplyError } from '../../client/messages.js';
import { rawMembers } from '../../client/raw-json.js';
import { textsOf } from '../../client/result-rows.js';
import { writeWholeFile } from '../whole-file.js';
import type { Workspace } from './actions.js';
import { FORMAT, VERSION } from './backup-file.js';
import { atOneCommit, recordPages } from './record-pages.js';
import type { Session } from './session.js';

const PAGE_FILES = 1000;

/** A backup that fails leaves an earlier one of the same name as it was. */
export async function backUp(workspace: Workspace, path: string): Promise<void> {
  const summary = await writeWholeFile(path, (file) => new Backup(workspace, file).write());
  await workspace.printer.note(`Wrote ${summary} to ${path}`);
}

class Backup {
  readonly #session: Session;
  #records = 0;

  constructor(
    private readonly workspace: Workspace,
    private readonly file: FileHandle,
  ) {
    this.#session = workspace.session;
  }

  async write(): Promise<string> {
    const tables = await atOneCommit(this.#session, () => this.#writeTables());
    for (const table of tables) {
      await this.#writeFiles(table.object);
      for (const name of sequencesOf(table)) await this.#writeSequence(table.object, name);
    }
    await this.file.appendFile('\n]\n');
    return `${counted(tables.length, 'table')} with ${counted(this.#records, 'row')}`;
  }

  async #writeTables(): Promise<ObjectDescription[]> {
    const session = this.#session;
    const { objects } = await session.ask<{ objects: string[] }>({ mode: 'list-objects' });
    const descriptions = await Promise.all(
      objects.map((object) => session.ask<ObjectDescription>({ mode: 'describe-object', object })),
    );
    const tables: object[] = [];
    for (const description of descriptions) tables.push(await this.#savedTable(description));
    await this.file.appendFile(
      `[\n${JSON.stringify({ format: FORMAT, version: VERSION, database: session.dir, tables })}`,
    );
    for (const description of descriptions) await this.#writeRecords(description);
    return descriptions;
  }

  async #savedTable(description: ObjectDescription): Promise<object> {
    const { dir: _, object: name, ...definition } = definitionOf(description);
    if (description.sql !== true) return { name, definition };
    const statements = textsOf(await this.#session.sql(`SHOW CREATE TABLE ${quotedName(name)};`));
    const sql = statements.map(([text]) => text);
    const hasOwnKey = description.primary_key === undefined && /, PRIMARY KEY \("_?key"\)\)$/.test(String(sql[0]));
    if (!hasOwnKey) return { name, sql };
    // Only create-object can make it. SQL makes its unique indexes, and gives the others their names.
    return {
      name,
      definition: { ...definition, indexes: definition.indexes.filter((spec) => !/^[^+]*:unique$/.test(spec)) },
      sql: sql.slice(1).map((text) => text.replace(/^CREATE (UNIQUE )?INDEX /, '$&IF NOT EXISTS ')),
    };
  }

  async #writeRecords(description: ObjectDescription): Promise<void> {
    const { object } = description;
    const opening = `{"table":${JSON.stringify(object)},"record":`;
    for await (const records of recordPages(this.#session, object)) {
      await this.#append(records.map((record) => `${opening}${asInserted(description, record)}}`));
      this.#records += records.length;
    }
  }

  async #writeFiles(object: string): Promise<void> {
    for (let offset = 0, more = true; more; offset += PAGE_FILES) {
      const { files } = await this.#session.ask<{ files: string[] }>({
        mode: 'list-files',
        object,
        offset,
        limit: PAGE_FILES,
      });
      for (const filename of files) {
        const { data } = await this.#session.ask<{ data: string }>({ mode: 'get-file', object, filename });
        await this.#append([JSON.stringify({ table: object, file: filename, data })]);
      }
      more = files.length === PAGE_FILES;
    }
  }

  /** Even reading a sequence takes the right to write, which a backup should not need. */
  async #writeSequence(object: string, name: string): Promise<void> {
    try {
      const { value } = await this.#session.ask<{ value: number }>({
        mode: 'sequence',
        object,
        name,
        action: 'current',
      });
      await this.#append([JSON.stringify({ table: object, sequence: name, value })]);
    } catch (error) {
      if (!(error instanceof ReplyError) || error.code !== 'auth_failed') throw error;
      await this.workspace.printer.note(
        `Left out the position of the sequence ${name} of ${object}: reading it needs rw`,
      );
    }
  }

  #append(items: readonly string[]): Promise<void> {
    return this.file.appendFile(items.map((item) => `,\n${item}`).join(''));
  }
}

function asInserted({ fields }: ObjectDescription, record: Buffer): string {
  const defaulted = fields.filter((field) => field.default !== undefined);
  if (defaulted.length === 0) return record.toString();
  const members = rawMembers(record);
  const value = withoutDefaults(rawMembers(members.get('value') ?? record), defaulted);
  return bulkRecord(members.get('key'), members.get('json_nulls'), value);
}
