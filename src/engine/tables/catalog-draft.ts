/** A transaction's own changes to the catalog. They take effect with its commit, and the last of them can be taken back. */

import { objectIdOf } from '../../catalog/table.js';
import type { CatalogChange, Change, FileChange } from '../../storage/journal/commit-record.js';
import type { Tenant } from '../tenant.js';
import type { Catalog } from './catalog.js';
import type { Table } from './table.js';
import type { TableData } from './table-data.js';

/** The names that a commit takes from their objects. */
export interface NameChanges {
  readonly dropped: readonly string[];
  readonly renamed: readonly string[];
}

export class CatalogDraft {
  /** In the order of their steps. Nothing stands for a name that is freed. */
  #edits: { readonly step: number; readonly name: string; readonly table: Table | undefined }[] = [];
  /** The tables that it has made, or has locked for itself, each with the step that did so. */
  readonly #owned = new Map<TableData, number>();
  /** The staged tables that hold just what their predecessors do. */
  readonly copies = new Set<TableData>();
  /** The staged tables whose stored files wait beside them. */
  readonly restored = new Set<TableData>();
  #cached: { readonly base: Catalog; readonly own: Catalog } | undefined;
  /** A request may still be planning when it ends. That must fail as aborted, and not for a missing table. */
  #last: Catalog | undefined;

  constructor(private readonly tenant: Tenant) {}

  get isEmpty(): boolean {
    return this.#edits.length === 0;
  }

  get isUntouched(): boolean {
    return this.isEmpty && this.#owned.size === 0;
  }

  /** The tenant's newest, with these changes. */
  get catalog(): Catalog {
    const base = this.tenant.catalog;
    if (this.isEmpty) return this.#last ?? base;
    if (this.#cached?.base !== base) this.#cached = { base, own: base.with(this.#outcome) };
    return this.#cached.own;
  }

  /** Whether nobody else can write to it. */
  owns(data: TableData): boolean {
    return this.#owned.has(data);
  }

  own(data: TableData, step: number): void {
    if (!this.#owned.has(data)) this.#owned.set(data, step);
  }

  async set(step: number, name: string, table: Table | undefined): Promise<void> {
    this.#edits.push({ step, name, table });
    this.#cached = undefined;
    if (table !== undefined && table.schema !== table.data.schema) await table.data.propose(table.schema);
  }

  /** Returns the tables that it no longer owns. */
  async undoAfter(step: number): Promise<TableData[]> {
    const undone = new Set(this.#edits.flatMap((edit) => (edit.step > step ? (edit.table?.data ?? []) : [])));
    const released = [...this.#owned].filter(([, since]) => since > step).map(([data]) => data);
    this.#edits = this.#edits.filter((edit) => edit.step <= step);
    this.#cached = undefined;
    const told = [...undone].map((data) => {
      const schema = this.#edits.findLast(({ table }) => table?.data === data)?.table?.schema;
      return data.propose(schema === data.schema ? undefined : schema);
    });
    for (const data of released) {
      this.#owned.delete(data);
      this.tenant.filling.delete(data);
      if (data.status === 'private') told.push(this.tenant.tables.discard(data));
    }
    await Promise.all(told);
    return released;
  }

  /** Takes back whatever has not been committed. */
  end(): void {
    if (!this.isEmpty) this.#last = this.catalog;
    if (!this.isUntouched) this.undoAfter(-1).catch((error) => this.tenant.runtime.fail(error));
  }

  /** Whether the table is an object once the draft has taken effect. */
  keeps(data: TableData): boolean {
    if (!this.#owned.has(data)) return data.status === 'live';
    const { name } = (data.proposed ?? data.schema).definition;
    return this.catalog.table(name)?.data === data;
  }

  /** The tables that get a definition. */
  get defined(): Table[] {
    return [...this.#outcome.values()].filter((table) => table !== undefined);
  }

  get changes(): Change[] {
    const drops = this.#replaced
      .filter(({ data }) => !this.keeps(data))
      .map(({ definition }): CatalogChange => ({ kind: 'drop', tableId: definition.id }));
    const definitions = this.defined.flatMap(({ data, definition }): CatalogChange[] => [
      { kind: 'define', definition, isCopy: this.copies.has(data) || undefined },
      ...[...(data.status === 'live' ? [] : data.sequences)].map(
        ([name, value]): CatalogChange => ({ kind: 'sequence', tableId: definition.id, name, value }),
      ),
    ]);
    const restores = this.defined
      .filter(({ data }) => this.restored.has(data))
      .map(({ definition }): FileChange => ({ kind: 'restoreFiles', object: definition.name, tableId: definition.id }));
    return [...drops, ...definitions, ...this.tenant.files.dropsOf(this.nameChanges.dropped), ...restores];
  }

  /** By how much the tenant's live records grow, before the transaction's own writes. */
  get growthBytes(): number {
    const bytesOf = (tables: readonly Table[]): number => tables.reduce((total, { data }) => total + data.liveBytes, 0);
    const bytes = this.isEmpty ? 0 : bytesOf(this.defined) - bytesOf(this.#replaced);
    // A plain copy may be a little larger, and a tenant at its quota must still be able to make one.
    return this.copies.size > 0 ? Math.min(0, bytes) : bytes;
  }

  get nameChanges(): NameChanges {
    const namesOf = (tables: readonly Table[]): Map<number, string> =>
      new Map(tables.map(({ definition }) => [objectIdOf(definition), definition.name]));
    const [before, after] = [namesOf(this.#replaced), namesOf(this.defined)];
    return {
      dropped: [...before].filter(([id]) => !after.has(id)).map(([, name]) => name),
      renamed: [...before].filter(([id, name]) => (after.get(id) ?? name) !== name).map(([, name]) => name),
    };
  }

  get #outcome(): Map<string, Table | undefined> {
    return new Map(this.#edits.map(({ name, table }) => [name, table]));
  }

  /** The committed tables whose names it has edited. */
  get #replaced(): Table[] {
    return [...this.#outcome.keys()].flatMap((name) => this.tenant.catalog.table(name) ?? []);
  }
}
