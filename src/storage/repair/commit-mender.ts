/** Follows a tenant's commits through a journal that may have lost some, and keeps what can still be applied. */
import { type ByteString, ByteWriter } from '../../base/bytes.js';
import type { TableDefinition } from '../../catalog/table.js';
import { type Change, type CommitPart, type CommitRecord, tablesEndedBy } from '../journal/commit-record.js';
import { endsCommit } from '../journal/whole-commits.js';
import type { Manifest } from '../manifest.js';
import { Entry } from '../shard/entry.js';
import type { Finding } from './findings.js';

export class CommitMender {
  /** By table id: the keys that the kept commits write. */
  readonly written = new Map<number, Set<ByteString>>();
  readonly #tables: Map<number, TableDefinition>;
  /** Those that have been dropped or replaced, and take no more changes. */
  readonly #ended = new Set<number>();
  #lastCommit: number;

  constructor(
    /** The tenant's folder. */
    private readonly path: string,
    manifest: Manifest,
    private readonly onFinding: (finding: Finding) => void,
  ) {
    this.#tables = new Map(manifest.tables.map(({ definition }) => [definition.id, definition]));
    for (const { definition, past } of manifest.tables) if (past.until !== undefined) this.#end(definition.id);
    this.#lastCommit = manifest.commit;
  }

  /** Nothing, for a commit that the tenant has already. */
  mend(record: CommitRecord): CommitRecord | undefined {
    const previous = this.#lastCommit;
    if (record.commit <= previous) return undefined;
    if (record.previous > previous && !record.piece?.number) {
      const text = `the commits after ${previous}, up to ${record.previous}; which keys they changed is not known`;
      this.onFinding({ verdict: 'lost', path: this.path, text });
    }
    if (endsCommit(record)) this.#lastCommit = record.commit;
    const changes = this.#apply(record.changes);
    const parts = record.parts.map((part) => this.#readable(part)).filter(({ start, end }) => end > start);
    return { ...record, previous, changes, parts };
  }

  /** As `Tenant.apply` would. Returns those that can be made. */
  #apply(given: readonly Change[]): Change[] {
    const changes = given.filter((change) =>
      change.kind === 'define'
        ? !this.#ended.has(change.definition.id)
        : change.kind !== 'drop' || this.#tables.has(change.tableId),
    );
    const idOf = (name: string): number | undefined =>
      [...this.#tables.values()].find((table) => table.name === name && !table.staged)?.id;
    for (const id of tablesEndedBy(changes, idOf)) this.#end(id);
    for (const change of changes)
      if (change.kind === 'define') this.#tables.set(change.definition.id, change.definition);
    return changes.filter((change) => change.kind !== 'sequence' || this.#tables.has(change.tableId));
  }

  #end(id: number): void {
    this.#tables.delete(id);
    this.#ended.add(id);
  }

  #readable({ tableId, bytes, start, end }: CommitPart): CommitPart {
    const versions = this.#tables.get(tableId)?.versions.length ?? 0;
    const written = this.written.get(tableId) ?? new Set();
    this.written.set(tableId, written);
    const [entry, kept] = [new Entry(), new ByteWriter(end - start)];
    for (let at = start; at < end; at = entry.end) {
      const { key, schemaVersion, commit } = entry.at(bytes, at);
      if (schemaVersion < versions) {
        kept.range(bytes, at, entry.end);
        written.add(key);
      } else {
        const text = `its write in commit ${commit}, since the definition of table ${tableId} that it needs is lost`;
        this.onFinding({ verdict: 'lost', path: this.path, key, text });
      }
    }
    return { tableId, bytes: kept.bytes, start: 0, end: kept.length };
  }
}
