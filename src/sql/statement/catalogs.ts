/** The catalogs that a worker has been sent, each with the plans that were bound to it. */

import type { TableDefinition } from '../../catalog/table.js';
import type { CatalogData } from '../catalog.js';
import type { Prepared } from './prepare-statement.js';
import { TRANSACTION_COMMANDS } from './small.js';

const MAX_CATALOGS = 256;
/** All plans together stand for at most this much text. */
const MAX_PLANNED_CHARACTERS = 512 * 1024;
/** A short statement's plan takes as much memory as this much more text would. */
const PLAN_OVERHEAD_CHARACTERS = 512;
const MAX_CHARACTERS_PER_PLAN = 16 * 1024;

/** Drops the entries that were used least lately. */
class Recent<Value> {
  readonly #entries = new Map<string, Value>();
  #weight = 0;

  constructor(
    private readonly capacity: number,
    private readonly weightOf: (key: string) => number,
  ) {}

  get(key: string): Value | undefined {
    const value = this.#entries.get(key);
    if (value !== undefined && this.#entries.delete(key)) this.#entries.set(key, value);
    return value;
  }

  set(key: string, value: Value): void {
    if (!this.#entries.has(key)) this.#weight += this.weightOf(key);
    this.#entries.set(key, value);
    for (const oldest of this.#entries.keys()) {
      if (this.#weight <= this.capacity) return;
      this.#entries.delete(oldest);
      this.#weight -= this.weightOf(oldest);
    }
  }
}

const catalogs = new Recent<CatalogData>(MAX_CATALOGS, () => 1);
const plans = new Recent<Prepared>(MAX_PLANNED_CHARACTERS, ({ length }) => length + PLAN_OVERHEAD_CHARACTERS);

/** A catalog as it travels to a worker. Most of its tables are those of one that the worker has. */
export interface CatalogPatch {
  readonly version: string;
  readonly base: string | undefined;
  /** A number is a place in the base. Absent if the base is the catalog itself. */
  readonly tables: readonly (TableDefinition | number)[] | undefined;
}

export function patchBetween(base: CatalogData | undefined, { version, tables }: CatalogData): CatalogPatch {
  if (base?.version === version) return { version, base: version, tables: undefined };
  const places = new Map(base?.tables.map((table, place) => [table, place]));
  return { version, base: base?.version, tables: tables.map((table) => places.get(table) ?? table) };
}

/** Nothing, if this worker no longer has the base. */
export function patchedCatalog({ version, base, tables = [] }: CatalogPatch): CatalogData | undefined {
  const known = catalogs.get(version);
  const old = base === undefined ? [] : catalogs.get(base)?.tables;
  if (known !== undefined || old === undefined) return known;
  const catalog = { version, tables: tables.map((table) => (typeof table === 'number' ? old[table] : table)) };
  catalogs.set(version, catalog);
  return catalog;
}

/** `key` holds all that a plan depends on. */
export function keptPlan(key: string): Prepared | undefined {
  return key.length > MAX_CHARACTERS_PER_PLAN ? undefined : plans.get(key);
}

export function keepPlan(key: string, prepared: Prepared): void {
  const { action } = prepared;
  const isWorthKeeping =
    action.kind === 'command' ? TRANSACTION_COMMANDS.includes(action.command.kind) : action.kind !== 'schema';
  if (key.length <= MAX_CHARACTERS_PER_PLAN && isWorthKeeping) plans.set(key, prepared);
}
