/**
 * All the tables of one tenant: those of its catalog, those that are being made, and those that are kept for their
 * history. Every change to the catalog takes effect here, whether it is being committed or replayed.
 */

import { assert } from '../../base/errors.js';
import { withoutPast } from '../../catalog/alterations.js';
import { objectIdOf, type TableDefinition } from '../../catalog/table.js';
import { type Change, tablesEndedBy } from '../../storage/journal/commit-record.js';
import type { Drops, Manifest, Origin, TablePast, TableState } from '../../storage/manifest.js';
import { BEGINNING, latestOf, type Moment } from '../../storage/moment.js';
import { Catalog } from './catalog.js';
import { Table } from './table.js';
import { TableData, type TableOwner, type TableStatus } from './table-data.js';

const DROPS_KEPT = 1024;
/** Each checkpoint writes them all. */
const MAX_RETIRED_TABLES = 4096;
const MAX_EARLIER_DEFINITIONS = 1024;
/** So many are kept beyond the retention, as records are until they are compacted. */
const SPARE_DEFINITIONS = 16;
const NO_DROPS: Drops = { recent: [], earlier: BEGINNING };

type Definition = Extract<Change, { kind: 'define' }>;

export class TableSet {
  drops: Drops;
  /** Some table of the time before this is no longer kept. */
  forgotten: Moment;
  nextTableId: number;
  /** A crash may have come between a checkpoint and the removal of the files that it had let go, so this starts out true. */
  mayHaveStrayFiles = true;
  #catalog: Catalog;
  /** The catalogs before the changes that are not acknowledged yet, oldest first. */
  #superseded: { readonly catalog: Catalog; readonly until: number }[] = [];
  readonly #byId = new Map<number, TableData>();
  /** Oldest first. */
  readonly #retired = new Set<TableData>();

  constructor(
    private readonly owner: TableOwner,
    manifest: Manifest,
  ) {
    this.drops = manifest.drops;
    this.forgotten = manifest.forgotten;
    this.nextTableId = manifest.nextTableId;
    const all = manifest.tables.map((state) => this.#add(state, statusOf(state)));
    for (const data of all) if (data.status === 'retired') this.#retired.add(data);
    this.#catalog = Catalog.of(all.filter(({ status }) => status === 'live').map((data) => new Table(data)));
  }

  /** The newest. Once commits are refused, the newest that is acknowledged. */
  get catalog(): Catalog {
    const { refusal, settled } = this.owner.commits;
    if (refusal === undefined) return this.#catalog;
    return this.#superseded.find(({ until }) => until > settled)?.catalog ?? this.#catalog;
  }

  get all(): TableData[] {
    return [...this.#byId.values()];
  }

  /** Those that are, or were, an object. */
  get published(): TableData[] {
    return [...this.#retired, ...this.#catalog.tables.map(({ data }) => data)];
  }

  byId(id: number): TableData | undefined {
    return this.#byId.get(id);
  }

  /** The last moment at which an object of this name may have been dropped or renamed. */
  lastDropOf(name: string): Moment {
    return this.drops.recent.find(([dropped]) => dropped === name)?.[1] ?? this.drops.earlier;
  }

  /** The definition for an empty table, with an id of its own. It is to be the same object as `predecessor`. */
  definitionLike(like: TableDefinition, predecessor: TableDefinition | undefined): TableDefinition {
    const objectId = predecessor && objectIdOf(predecessor);
    return { ...withoutPast(like), id: this.nextTableId++, objectId, folder: undefined, staged: undefined };
  }

  addPrivate(definition: TableDefinition): TableData {
    return this.#add({ definition, sequences: [], past: { since: BEGINNING }, shards: [] }, 'private');
  }

  /** Makes one commit's changes to tables, here at once and then in the workers. */
  apply(changes: readonly Change[], moment: Moment): Promise<unknown> {
    const before = this.#catalog;
    const ended = [...tablesEndedBy(changes, (name) => before.table(name)?.definition.id)].map((id) => this.#known(id));
    const definitions = changes.filter((change) => change.kind === 'define');
    const edits = new Map<string, Table | undefined>();
    const changed = [...ended, ...definitions.flatMap(({ definition }) => this.#byId.get(definition.id) ?? [])];
    const left = changed.filter(({ status }) => status === 'live').map(({ definition }) => definition);
    for (const { name } of left) edits.set(name, undefined);
    const told = [
      ...ended.map((data) => this.#end(data, moment)),
      ...definitions.map((change) => this.#define(change, moment, left, edits)),
    ];
    for (const old of left) {
      const heir = edits.get(old.name)?.definition;
      if (heir === undefined || objectIdOf(heir) !== objectIdOf(old)) this.#noteDrop(old.name, moment);
    }
    // Plans for a parent depend on what refers to it, so it gets a new entry too.
    for (const parent of parentsChangedBy(left, edits)) {
      const table = edits.has(parent) ? undefined : before.table(parent);
      if (table !== undefined) edits.set(parent, new Table(table.data));
    }
    for (const change of changes) {
      if (change.kind === 'sequence') this.#known(change.tableId).sequences.set(change.name, change.value);
    }
    if (edits.size > 0) this.#publish(before.with(edits), moment.commit);
    return Promise.all(told);
  }

  /** For a new tenant of this name, which has no table yet. */
  forgetAll(): Promise<unknown> {
    const told = [...this.#retired].map((data) => this.discard(data));
    [this.drops, this.forgotten] = [NO_DROPS, BEGINNING];
    return Promise.all(told);
  }

  /** Its files go with the next checkpoint. */
  discard(data: TableData): Promise<unknown> {
    this.mayHaveStrayFiles ||= data.status !== 'private';
    this.#byId.delete(data.address.tableId);
    this.#retired.delete(data);
    return data.discard();
  }

  /** Lets go of the history that has ended by `timeMs`, or is too much. Returns whether files are to be removed. */
  expire(timeMs: number, maxRetiredBytes: number): boolean {
    let bytes = Number.isFinite(maxRetiredBytes)
      ? [...this.#retired].reduce((sum, data) => sum + data.liveBytes, 0)
      : 0;
    const count = this.#retired.size;
    for (const data of this.#retired) {
      const isTooMuch = this.#retired.size > MAX_RETIRED_TABLES || bytes > maxRetiredBytes;
      if ((isTooMuch || (data.past.until?.timeMs ?? 0) <= timeMs) && this.forget(data)) bytes -= data.liveBytes;
    }
    for (const data of this.#byId.values()) {
      const { earlier = [] } = data.past;
      if (earlier.length <= SPARE_DEFINITIONS) continue;
      const expired = Math.min(
        earlier.findLastIndex(({ until }) => until.timeMs <= timeMs) + 1,
        earlier.length - SPARE_DEFINITIONS,
      );
      this.forgetDefinitions(data, Math.max(expired, earlier.length - MAX_EARLIER_DEFINITIONS));
    }
    return this.#retired.size < count;
  }

  /** Discards a retired table, unless a read still needs it. */
  forget(data: TableData): boolean {
    const { until = BEGINNING } = data.past;
    if (data.reads > 0 || until.commit > this.owner.snapshots.oldest) return false;
    this.forgotten = latestOf([this.forgotten, until]);
    this.discard(data).catch(data.onLost);
    return true;
  }

  /** The oldest so many, as far as no read needs them. */
  forgetDefinitions(data: TableData, count: number): void {
    const { earlier = [] } = data.past;
    const { oldest } = this.owner.snapshots;
    const gone = earlier.slice(0, count).filter(({ until }) => until.commit <= oldest);
    const since = gone.at(-1)?.until;
    if (since !== undefined)
      data.past = { ...data.past, since, origin: undefined, earlier: earlier.slice(gone.length) };
  }

  /** Frees the memory of the retired tables that nobody reads. No checkpoint may be under way. */
  closeUnused(checkpointed: number): void {
    for (const data of this.#retired) {
      const { commit } = data.past.until ?? BEGINNING;
      const isIdle = !data.wasUsed && data.reads === 0;
      if (isIdle && commit <= Math.min(checkpointed, this.owner.snapshots.oldest)) data.close();
      data.wasUsed = false;
    }
  }

  #known(id: number): TableData {
    const data = this.#byId.get(id);
    assert(data !== undefined, 'a change names a table that exists');
    return data;
  }

  #add(state: TableState, status: TableStatus): TableData {
    const data = new TableData(this.owner, state, status);
    this.#byId.set(state.definition.id, data);
    this.nextTableId = Math.max(this.nextTableId, state.definition.id + 1);
    return data;
  }

  #end(data: TableData, until: Moment): Promise<unknown> {
    if (data.status !== 'live') return this.discard(data);
    [data.status, data.past] = ['retired', { ...data.past, until }];
    this.#retired.add(data);
    return data.redefine(data.definition);
  }

  #define(
    { definition, isCopy }: Definition,
    moment: Moment,
    left: readonly TableDefinition[],
    edits: Map<string, Table | undefined>,
  ): Promise<unknown> {
    const data = this.#byId.get(definition.id) ?? this.addPrivate(definition);
    if (definition.staged) {
      data.status = 'staged';
      return Promise.resolve();
    }
    const hasPredecessor = left.some((old) => objectIdOf(old) === objectIdOf(definition));
    const [filling, empty]: Origin[] = hasPredecessor
      ? [isCopy ? 'copied' : 'filled', 'emptied']
      : ['loaded', 'created'];
    data.past =
      data.status === 'live'
        ? withEarlier(data.past, data.definition, moment)
        : { since: moment, origin: data.status === 'staged' ? filling : empty };
    data.status = 'live';
    const told = data.redefine(definition);
    edits.set(definition.name, new Table(data));
    return told;
  }

  #noteDrop(name: string, moment: Moment): void {
    const { recent, earlier } = this.drops;
    const kept = [...recent.filter(([other]) => other !== name), [name, moment] as const];
    this.drops = kept.length > DROPS_KEPT ? { recent: kept.slice(1), earlier: kept[0][1] } : { recent: kept, earlier };
  }

  #publish(catalog: Catalog, commit: number): void {
    const { commits, snapshots } = this.owner;
    const unsettled = this.#superseded.filter(({ until }) => until > commits.settled);
    this.#superseded = [...unsettled, { catalog: this.#catalog, until: commit }];
    this.#catalog = catalog;
    snapshots.catalogCommit = commit;
  }
}

/** Only such parents have been locked. The writers of any other may be under way, and their plans must stay good. */
function parentsChangedBy(left: readonly TableDefinition[], edits: ReadonlyMap<string, Table | undefined>): string[] {
  const made = [...edits.values()].flatMap((table) => table?.definition ?? []);
  const [before, after] = [left, made].map((definitions) => new Map(definitions.flatMap(parentsByReference)));
  return [...before, ...after].filter(([key]) => before.has(key) !== after.has(key)).map(([, parent]) => parent);
}

function parentsByReference({ id, references = [] }: TableDefinition): [string, string][] {
  return references.map((reference) => [JSON.stringify([id, reference]), reference.parent]);
}

function statusOf({ definition, past }: TableState): TableStatus {
  if (definition.staged) return 'staged';
  return past.until === undefined ? 'live' : 'retired';
}

function withEarlier(past: TablePast, definition: TableDefinition, until: Moment): TablePast {
  return { ...past, earlier: [...(past.earlier ?? []), { definition, until }] };
}
