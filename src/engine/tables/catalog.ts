/** One version of a tenant's tables. It never changes: a change of the schema makes another. */

import type { Reference } from '../../catalog/table.js';
import type { Table } from './table.js';

export interface Referrer {
  readonly table: Table;
  readonly reference: Reference;
}

const NONE: readonly Referrer[] = [];
/** Across all tenants, and all their lives, since workers keep catalogs by it. */
let lastVersion = 0;

export class Catalog {
  static readonly EMPTY = new Catalog(new Map());
  readonly version = ++lastVersion;
  #referrers: Map<string, Referrer[]> | undefined;

  private constructor(private readonly byName: ReadonlyMap<string, Table>) {}

  static of(tables: readonly Table[]): Catalog {
    return new Catalog(new Map(tables.map((table) => [table.definition.name, table])));
  }

  /** In order of creation. */
  get tables(): Table[] {
    return [...this.byName.values()];
  }

  get names(): string[] {
    return [...this.byName.keys()];
  }

  table(name: string): Table | undefined {
    return this.byName.get(name);
  }

  has(table: Table): boolean {
    return this.byName.get(table.definition.name) === table;
  }

  with(edits: ReadonlyMap<string, Table | undefined>): Catalog {
    if (edits.size === 0) return this;
    const byName = new Map(this.byName);
    for (const [name, table] of edits) {
      if (table === undefined) byName.delete(name);
      else byName.set(name, table);
    }
    return new Catalog(byName);
  }

  /** The table itself is among them if it refers to itself. */
  referrersOf(name: string): readonly Referrer[] {
    this.#referrers ??= this.#referrersByParent();
    return this.#referrers.get(name) ?? NONE;
  }

  /** Whether a write to it must be tested by SQL. */
  isConstrained({ definition }: Table): boolean {
    return Boolean(
      definition.checks?.length || definition.references?.length || this.referrersOf(definition.name).length,
    );
  }

  #referrersByParent(): Map<string, Referrer[]> {
    const byParent = new Map<string, Referrer[]>();
    for (const table of this.byName.values()) {
      for (const reference of table.definition.references ?? []) {
        const referrer = { table, reference };
        if (byParent.get(reference.parent)?.push(referrer) === undefined) byParent.set(reference.parent, [referrer]);
      }
    }
    return byParent;
  }
}
