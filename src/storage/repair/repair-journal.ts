/**
 * Replaces a damaged journal by one of the commits that can be read and applied. The new one is whole before the old
 * one is moved aside; between the two renames there is no journal, which stops a server, and a repair finishes it.
 */
import { join } from 'node:path';
import { ByteWriter } from '../../base/bytes.js';
import type { Host } from '../host.js';
import { type CommitRecord, writeCommitRecord } from '../journal/commit-record.js';
import { FRAME_HEADER_BYTES } from '../journal/journal-format.js';
import { JournalSegments } from '../journal/journal-segments.js';
import { WholeCommits } from '../journal/whole-commits.js';
import { EMPTY_MANIFEST, type Manifest } from '../manifest.js';
import { journalFolder, unfinishedJournalFolders } from '../paths.js';
import { CommitMender } from './commit-mender.js';
import type { Evidence } from './evidence.js';
import type { Finding } from './findings.js';
import { salvageFrames } from './journal-salvage.js';

const FRAME_BYTES = 2 ** 20;

type Manifests = ReadonlyMap<string, Manifest>;

/** Returns, by tenant, what the journal holds now. */
export async function repairJournal(
  host: Host,
  evidence: Evidence,
  root: string,
  manifests: Manifests,
): Promise<ReadonlyMap<string, CommitMender>> {
  const { disk } = host;
  const folder = journalFolder(root);
  const [draft, whole] = unfinishedJournalFolders(root);
  const install = async (): Promise<void> => {
    disk.rename(whole, folder);
    await disk.syncFolder(root);
  };
  if (!disk.exists(folder) && disk.exists(whole)) await install();
  for (const unfinished of [draft, whole]) disk.remove(unfinished);

  const findings: Finding[] = [];
  const menders = new Map<string, CommitMender>();
  if (manifests.size === 0 && !disk.exists(folder)) return menders;
  const records = [...mendedRecords(host, root, manifests, menders, (finding) => findings.push(finding))];
  if (findings.length === 0) return menders;

  disk.makeFolder(draft);
  await writeJournal(host, draft, records);
  await evidence.report([...findings, { verdict: 'mended', path: folder, text: `${records.length} commits are kept` }]);
  disk.rename(draft, whole);
  await disk.syncFolder(root);
  await evidence.moveAside(folder);
  await install();
  return menders;
}

function* mendedRecords(
  { disk }: Host,
  root: string,
  manifests: Manifests,
  menders: Map<string, CommitMender>,
  onFinding: (finding: Finding) => void,
): Generator<CommitRecord> {
  const whole = new WholeCommits(() => salvageFrames(disk, journalFolder(root), () => {}));
  for (const frame of salvageFrames(disk, journalFolder(root), onFinding)) {
    for (const record of whole.recordsOf(frame)) {
      const tenant = record.tenant.toString();
      const mender =
        menders.get(tenant) ?? new CommitMender(join(root, tenant), manifests.get(tenant) ?? EMPTY_MANIFEST, onFinding);
      menders.set(tenant, mender);
      const mended = mender.mend(record);
      if (mended !== undefined) yield mended;
    }
  }
}

async function writeJournal(host: Host, folder: string, records: readonly CommitRecord[]): Promise<void> {
  const segments = new JournalSegments(host, folder, { first: 1, last: 0 });
  try {
    let sequence = 1;
    await segments.startSegment(sequence);
    for (let next = 0; next < records.length; ) {
      const out = new ByteWriter();
      out.reserve(FRAME_HEADER_BYTES);
      while (next < records.length && out.length < FRAME_BYTES) {
        writeCommitRecord(out, records[next++], ({ bytes, start, end }) => out.range(bytes, start, end));
      }
      await segments.writeFrame([out.view()], sequence++);
    }
    // With a segment after it, damage to the last frame cannot pass for a torn write.
    await segments.startSegment(sequence);
  } finally {
    segments.close();
  }
}
