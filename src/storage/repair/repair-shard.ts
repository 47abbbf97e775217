/**
 * Copies all that is readable of a shard into a file with a new serial, and marks the damaged one. The copy
 * counts once a manifest names it; until then, a repair that runs again starts over from the damaged file.
 */
import { dirname, join } from 'node:path';
import type { ByteString } from '../../base/bytes.js';
import { Schema } from '../../catalog/schema.js';
import type { TableDefinition } from '../../catalog/table.js';
import { DamagedFile, unlessDamaged } from '../damaged-file.js';
import { withFile } from '../disk/disk.js';
import { encodeHeader } from '../file-format.js';
import type { Host } from '../host.js';
import { heldPath, readHeldEntries } from '../journal/held-entries.js';
import type { ShardState } from '../manifest.js';
import { latestOf, type Moment } from '../moment.js';
import { atOnce } from '../pacer.js';
import { shardFileName, shardOfFileName } from '../paths.js';
import { editedSections } from '../shard/digests.js';
import type { Entry } from '../shard/entry.js';
import type { Evidence } from './evidence.js';
import { type KeyFinding, lossesOf } from './shard-losses.js';
import { type Survey, surveyShard } from './shard-survey.js';
import { ShardWalk } from './shard-walk.js';
import { ShardWriter } from './shard-writer.js';
import { hearWitnesses } from './witnesses.js';

export interface TableInRepair {
  readonly host: Host;
  readonly evidence: Evidence;
  readonly folder: string;
  readonly definition: TableDefinition;
  /** Of the tenant's checkpoint. */
  readonly lastCommit: number;
  /** Keys that the journal will write again, so that their earlier versions are no loss. */
  readonly journalled: ReadonlySet<ByteString>;
}

export async function repairShard(table: TableInRepair, state: ShardState): Promise<ShardState> {
  const { host, evidence, folder } = table;
  const path = join(folder, shardFileName(state.number, state.serial, 'shard'));
  const file = new DamagedFile(host.disk, evidence.locate(path));
  const others = otherShardFiles(table, state);
  const serial = others.reduce((next, name) => Math.max(next, Number(name.split('.')[1]) + 1), state.nextSerial);
  const salvage = await salvageShard(table, state, file, serial).finally(() => file.close());
  await evidence.report(salvage.findings.map((finding) => ({ ...finding, path })));
  // The engine would delete the others as strays, and one may be a later copy of a file that is missing.
  for (const name of others) await evidence.moveAside(join(folder, name));
  for (const damaged of [...salvage.damagedHeld, path]) await evidence.mark(damaged);
  return salvage.state;
}

function otherShardFiles({ host, folder }: TableInRepair, { number, serial }: ShardState): string[] {
  return host.disk
    .list(folder)
    .filter((name) => /^\d.*\.shard$/.test(name) && shardOfFileName(name) === number)
    .filter((name) => name !== shardFileName(number, serial, 'shard'));
}

async function salvageShard(
  table: TableInRepair,
  state: ShardState,
  file: DamagedFile,
  serial: number,
): Promise<{ state: ShardState; findings: KeyFinding[]; damagedHeld: string[] }> {
  const { host, folder, definition, lastCommit } = table;
  const { number, length } = state;
  const header = file.header('shard');
  const isForeign = header !== undefined && (header[1] !== definition.id || header[2] !== number);
  // No commit is that low, so no entry of another shard's file is taken.
  const walk = new ShardWalk(file, { definition, number, length, lastCommit: isForeign ? -1 : lastCommit });
  const survey = surveyShard(walk);
  const witnesses = hearWitnesses(host, { folder, schema: new Schema(definition) }, state);
  const losses = lossesOf(walk, survey, witnesses, length);
  const held = readHeld(table, state);
  const isWhole = header !== undefined && !isForeign && held.damaged.length === 0;
  const horizon = horizonOf(table, survey, isWhole ? { commit: header[0], timeMs: state.horizonMs } : undefined);

  host.disk.makeFolder(folder);
  const written = await withFile(host.disk, join(folder, shardFileName(number, serial, 'shard')), 'create', (out) => {
    const writer = new ShardWriter(out, encodeHeader('shard', [horizon.commit, definition.id, number]));
    for (const { entry } of walk.stretches()) if (entry && !losses.deleted.has(entry.key)) writer.add(entry);
    for (const entry of held.entries) writer.add(entry);
    return writer.finish();
  });
  for (const parent of [folder, dirname(folder), dirname(dirname(folder))]) await host.disk.syncFolder(parent);

  const rewritten = new Set(held.entries.map(({ key }) => key));
  const ofKeys = [
    ...losses.findings.filter(({ key }) => key === undefined || !rewritten.has(key)),
    ...(isWhole && survey.gaps.length === 0 ? editedKeys(file, state, survey) : []),
    ...(held.damaged.length > 0 ? [...new Set([...survey.newest.keys(), ...rewritten])].map(doubtFromHeld) : []),
  ].filter(({ key }) => key === undefined || !table.journalled.has(key));
  return {
    state: { number, serial, nextSerial: serial + 1, horizonMs: horizon.timeMs, indexes: [], ...written },
    findings: [...summaryOf(survey, horizon, held.damaged), ...ofKeys],
    damagedHeld: held.damaged,
  };
}

function readHeld(
  { host, folder }: TableInRepair,
  { number, held = [] }: ShardState,
): { entries: Entry[]; damaged: string[] } {
  const files = held
    .map((commit) => heldPath(folder, number, commit))
    .map((path) => ({ path, entries: unlessDamaged(() => readHeldEntries(host.disk, path)) }));
  return {
    entries: files.flatMap(({ entries }) => entries ?? []),
    damaged: files.filter(({ entries }) => entries === undefined).map(({ path }) => path),
  };
}

function doubtFromHeld(key: ByteString): KeyFinding {
  return { verdict: 'doubtful', key, text: 'the unreadable held writes may have changed or deleted it' };
}

/** A read of the past must not pass over a gap as if nothing had happened there. */
function horizonOf({ host, lastCommit }: TableInRepair, { gaps, resumed }: Survey, before: Moment | undefined): Moment {
  const checkpoint = { commit: lastCommit, timeMs: host.clock.now() };
  if (before === undefined) return checkpoint;
  return gaps.length === 0 ? before : latestOf([before, resumed ?? checkpoint]);
}

/** Entries that pass their checksums in a section that fails its digest. New digests must not vouch for them unsaid. */
function editedKeys(file: DamagedFile, { length, digests }: ShardState, survey: Survey): KeyFinding[] {
  const sections = atOnce(editedSections(file, length, digests));
  return [...survey.newest.values()]
    .filter(({ offset, size }) => sections.some(({ start, end }) => offset < end && offset + size > start))
    .map(({ key }) => ({ verdict: 'doubtful', key, text: 'it lies in a section that fails its SHA-256 digest' }));
}

function summaryOf({ gaps, newest }: Survey, horizon: Moment, damagedHeld: readonly string[]): KeyFinding[] {
  const { commit } = horizon;
  const text = `rewritten with the readable versions of ${newest.size} keys; its history starts at commit ${commit}`;
  return [
    { verdict: 'mended', text },
    ...gaps.map(
      ({ start, end }): KeyFinding => ({ verdict: 'lost', text: `the entries from offset ${start} to ${end}` }),
    ),
    ...damagedHeld.map((path): KeyFinding => ({ verdict: 'lost', text: `the writes that were held in ${path}` })),
  ];
}
