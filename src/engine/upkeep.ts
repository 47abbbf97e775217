/** Work that goes through all of a table's records while it is being read and written. Run it in the object's turn. */

import type { SlotPosition } from '../query/plan.js';
import { EVERYTHING } from '../query/plan.js';
import type { CatalogChange } from '../storage/commit-record.js';
import { DamageError } from '../storage/file-format.js';
import { withoutPast } from '../values/alterations.js';
import { excerpt, ShardwellError } from '../values/errors.js';
import type { Operand, TableDefinition } from '../values/table.js';
import { type Converted, isGenerated, type Unconverted } from './conversion.js';
import type { ExportedPiece, ExportPlan } from './messages.js';
import { atPresent, locateIn } from './past.js';
import { referrersOf } from './references.js';
import type { Caller, View } from './runtime.js';
import { Session } from './session.js';
import { sweep } from './sweeper.js';
import type { Table } from './table.js';
import type { Tenant } from './tenant.js';
import { WORK_PER_CLAIM_BYTE } from './two-phases.js';
import { judgeClaims } from './unique.js';
import { verify } from './verify.js';

/** Writes wait for the last round of a rebuild, which starts once a round has copied no more than this. */
const LAST_ROUND_RECORDS = 2000;
const MAX_ROUNDS = 10;
/** How long a vacuum waits for reads that still need what it would drop. After that it spares what they need. */
const READERS_WAIT_MS = 2000;
/** Memory that one record takes while its uniqueness is judged, with room for uneven shares. */
const BYTES_PER_CLAIM = 1024;

function unhurried(view?: View): Caller {
  return { session: new Session(), timeoutMs: 0, view };
}

/** Returns the number of deleted keys that are gone. */
export async function vacuum(tenant: Tenant, table: Table, keepsHistory: boolean): Promise<number> {
  const { commits, snapshots, runtime } = tenant;
  await sweep(tenant, table);
  await commits.whenSettled();
  await new Promise<void>((resolve) => {
    const cancel = runtime.host.clock.after(READERS_WAIT_MS, resolve);
    void snapshots.whenPast(commits.lastChange).then(resolve).then(cancel);
  });
  const window = { commit: commits.settled, timeMs: runtime.host.clock.now() - tenant.retention.historyMs };
  const kept = keepsHistory
    ? (await atPresent(tenant, unhurried(), (viewer) => locateIn([table], viewer, window))).last
    : window;
  const cleaned = await table.vacuum(Math.min(kept.commit, snapshots.oldest));
  await runtime.checkpoint(tenant.name);
  if (commits.refusal !== undefined) throw commits.refusal;
  return cleaned;
}

/** The table's records at a view, or those that have changed since an earlier one which is still pinned. */
export async function* exportPieces(
  tenant: Tenant,
  table: Table,
  view: View,
  plan: Omit<ExportPlan, 'from'>,
): AsyncGenerator<ExportedPiece> {
  for (const link of tenant.runtime.links) {
    for (let from: SlotPosition | undefined = { shard: 0, slot: 0 }; from !== undefined; ) {
      const [piece]: ExportedPiece[] = await table.read(
        unhurried(view),
        { ...plan, from },
        (asked, read) => asked.call('exportRecords', read),
        [link],
      );
      if (piece.count > 0) yield piece;
      from = piece.next;
    }
  }
}

/** Writes one piece of an export, as an ordinary commit. */
export async function fill(staged: Table, mutations: readonly Uint8Array[], isPlain = true): Promise<void> {
  const changes = mutations.map((own) => ({ kind: 'records', mutations: [own], isPlain }) as const);
  const write = { changes, dryRun: false, uniques: [], dropsViolators: false };
  const [taken] = (await staged.writeBulk(unhurried(), write)).rejected;
  if (taken === undefined) return;
  throw new ShardwellError('unique_violation', `Two rows would have the key "${excerpt(taken.key ?? '')}"`);
}

/** The changes that make a staged table the object of its name. */
export function unstaging({ definition }: Table, sequences: Iterable<readonly [string, number]>): CatalogChange[] {
  return [
    { kind: 'define', definition: { ...definition, staged: undefined } },
    ...[...sequences].map(
      ([name, value]): CatalogChange => ({ kind: 'sequence', tableId: definition.id, name, value }),
    ),
  ];
}

/** Gives the object a table with these splits, and with only the current fields. */
export function rebuild(tenant: Tenant, table: Table, splits: number): Promise<void> {
  return replaceByCopy(tenant, table, { ...table.definition, splits }, () => []);
}

export interface Rewrite {
  readonly definition: TableDefinition;
  readonly makesKeys: boolean;
  /** The operands that the new records have yet to be found unique in. */
  readonly uniques: readonly Operand[];
  convert(piece: Unconverted): Promise<Converted>;
}

/** Gives the object other fields, by converting every record. If one cannot be converted, nothing has changed. */
export function rewrite(tenant: Tenant, table: Table, plan: Rewrite): Promise<void> {
  tenant.allowance.checkRoom(1);
  return replaceByCopy(tenant, table, plan.definition, () => [], plan);
}

/** Throws as `rewrite` would for a record that cannot be converted. */
export async function tryRewrite(tenant: Tenant, table: Table, plan: Rewrite): Promise<void> {
  const [source, target] = [table.definition, plan.definition].map(withoutPast);
  await tenant.atOneCommit(unhurried(), async ({ view }) => {
    const workers = tenant.runtime.links.length;
    for await (const { mutations } of exportPieces(tenant, table, view, { since: 0, target: source, workers })) {
      await plan.convert({
        source,
        target,
        mutations,
        sequences: new Map(),
        missings: new Map(),
        makesKeys: plan.makesKeys,
      });
    }
  });
}

/** An object's files stand under its name, so this copies them. References to it follow, in the same commit. */
export function rename(tenant: Tenant, table: Table, name: string): Promise<void> {
  const { id: tableId, name: old } = table.definition;
  const following = (definition: TableDefinition): TableDefinition => ({
    ...definition,
    references: definition.references?.map((reference) =>
      reference.parent === old ? { ...reference, parent: name } : reference,
    ),
  });
  return replaceByCopy(tenant, table, { ...following(table.definition), name }, () => {
    if (tenant.table(name) !== undefined) throw new ShardwellError('object_exists', `Table [${name}] exists already`);
    const children = new Set(referrersOf(tenant, old).map((referrer) => referrer.table));
    children.delete(table);
    return [
      ...[...children].map(({ definition }): CatalogChange => ({ kind: 'define', definition: following(definition) })),
      { kind: 'drop', tableId },
    ];
  });
}

/**
 * Copies the records into a new table, which then becomes an object in one commit, with the changes that `alongside`
 * gives. Each round copies what was written during the one before it.
 */
async function replaceByCopy(
  tenant: Tenant,
  table: Table,
  like: TableDefinition,
  alongside: () => CatalogChange[],
  plan?: Rewrite,
): Promise<void> {
  await refuseEdited(tenant, table);
  return tenant.withStaged(like, async (staged) => {
    let copied: { view: View; release: () => void } | undefined;
    const copyRound = async (): Promise<number> => {
      await tenant.commits.whenSettled();
      const earlier = copied;
      copied = tenant.snapshots.pin();
      try {
        return await copy(tenant, table, staged, copied.view, earlier?.view.snapshot ?? 0, plan);
      } finally {
        earlier?.release();
      }
    };
    try {
      // A later round could not find the copy of a record by its old key.
      for (let round = 1; !plan?.makesKeys && (await copyRound()) > LAST_ROUND_RECORDS && round < MAX_ROUNDS; ) round++;
      await withWritesHeld([table], async () => {
        await copyRound();
        for (const operand of plan?.uniques ?? []) await checkUnique(tenant, staged, operand);
        // The object may have been dropped meanwhile.
        table.open();
        await tenant.change(...unstaging(staged, table.sequences), ...alongside());
      });
    } finally {
      copied?.release();
    }
  });
}

/** The copy gets new digests, which must not vouch for an entry that was edited. */
async function refuseEdited(tenant: Tenant, table: Table): Promise<void> {
  const [defect] = (await verify(tenant, table.definition.name)).defects;
  if (defect !== undefined) throw new DamageError(defect.path, defect.offset, defect.problem);
}

async function copy(
  tenant: Tenant,
  table: Table,
  staged: Table,
  view: View,
  since: number,
  plan: Rewrite | undefined,
): Promise<number> {
  const target = staged.definition;
  const source = plan === undefined ? target : { ...withoutPast(table.definition), id: target.id };
  let count = 0;
  for await (const piece of exportPieces(tenant, table, view, {
    since,
    target: source,
    workers: tenant.runtime.links.length,
  })) {
    const mutations = plan === undefined ? piece.mutations : await converted(table, source, target, piece, plan);
    await fill(staged, mutations, !plan?.makesKeys);
    count += piece.count;
  }
  return count;
}

/** The sequences move on the old table, which hands them on. */
async function converted(
  table: Table,
  source: TableDefinition,
  target: TableDefinition,
  { mutations, count }: ExportedPiece,
  plan: Rewrite,
): Promise<Uint8Array[]> {
  const added = target.fields.filter((field) => isGenerated(field) && !source.fields.some(({ id }) => id === field.id));
  const names = added.flatMap(({ fill }) => (fill?.kind === 'sequence' ? [fill.name] : []));
  const sequences = new Map(names.map((name) => [name, table.sequences.get(name) ?? 0]));
  for (const name of names) table.setSequences(new Map([[name, (table.sequences.get(name) ?? 0) + count]]));
  const missings = new Map(plan.definition.fields.map(({ id, missing }) => [id, missing]));
  const result = await plan.convert({ source, target, mutations, sequences, missings, makesKeys: plan.makesKeys });
  const { autoKey } = target;
  if (autoKey?.kind === 'sequence' && result.highestKey > (table.sequences.get(autoKey.name) ?? 0)) {
    table.setSequences(new Map([[autoKey.name, result.highestKey]]));
  }
  return result.mutations;
}

export async function withWritesHeld(tables: readonly Table[], work: () => Promise<void>): Promise<void> {
  let open = (): void => {};
  const gate = new Promise<void>((resolve) => {
    open = resolve;
  });
  for (const table of tables) table.gate = gate;
  try {
    await work();
  } finally {
    for (const table of tables) table.gate = undefined;
    open();
  }
}

/** Throws unless the stored records are unique in the operand. Writes must be held to that already. */
export async function checkUnique(tenant: Tenant, table: Table, operand: Operand): Promise<void> {
  const { runtime, commits } = tenant;
  await commits.whenSettled();
  await tenant.atOneCommit(unhurried(), async (caller) => {
    const shares = Math.ceil(
      ((await table.count(caller, EVERYTHING)) * BYTES_PER_CLAIM) / runtime.options.queryBufferBytes,
    );
    const names = [table.schema.fieldOf(operand).name];
    for (let share = 0; share < shares; share++) {
      const claims = await table.read(caller, { operand, share, shares }, (link, read) =>
        link.call('storedClaims', read),
      );
      const work = WORK_PER_CLAIM_BYTE * claims.reduce((total, { length }) => total + length, 0);
      const [violation] = await runtime.runJob(
        judgeClaims,
        { names, claims, holders: [], oneByOne: false },
        work,
        tenant.name,
      );
      if (violation !== undefined) throw new ShardwellError('unique_violation', violation.error);
    }
  });
}
