/**
 * Works out which keys a shard's gaps held. A gap is accounted for if the saved key directory covers it, or if every
 * entry in it still tells its key. Any other may hide a newer version of each key that was last seen before it.
 */
import type { ByteString } from '../../base/bytes.js';
import { excerpt } from '../../base/errors.js';
import { ENTRY_HEADER_BYTES, type Entry } from '../shard/entry.js';
import type { Finding } from './findings.js';
import type { Gap, Survey, Version } from './shard-survey.js';
import { hasOwnHash, type ShardWalk } from './shard-walk.js';
import type { Witnesses } from './witnesses.js';

export type KeyFinding = Omit<Finding, 'path'>;

export interface Losses {
  readonly findings: readonly KeyFinding[];
  /** Keys whose delete is unreadable but certain. They stay deleted. */
  readonly deleted: ReadonlySet<ByteString>;
}

/** An unreadable entry. */
interface Casualty {
  readonly offset: number;
  readonly hash: number;
  readonly key?: ByteString | undefined;
  /** What stands in the place of a key that does not match its hash. */
  readonly garbledKey?: ByteString | undefined;
}

export function lossesOf(walk: ShardWalk, survey: Survey, witnesses: Witnesses, length: number): Losses {
  const tally = new LossTally(survey, witnesses, length);
  for (const gap of survey.gaps) tally.readRemnants(walk, gap);
  return tally.conclude();
}

function lossOf({ key, hash, garbledKey }: Casualty): KeyFinding {
  if (key !== undefined) return { verdict: 'lost', key, text: 'no version of it is readable' };
  const reading = garbledKey === undefined ? '' : `, and reads ${JSON.stringify(excerpt(garbledKey))}`;
  return {
    verdict: 'lost',
    text: `a record whose key is damaged: it had the xxHash32 ${(hash >>> 0).toString(16)}${reading}`,
  };
}

class LossTally {
  /** By slot; the last of each. */
  readonly #casualties = new Map<number, Casualty>();
  /** Where the last gap that is not accounted for starts. */
  #doubtBefore = 0;

  constructor(
    private readonly survey: Survey,
    private readonly witnesses: Witnesses,
    private readonly length: number,
  ) {}

  readRemnants(walk: ShardWalk, { start, end }: Gap): void {
    let offset = start;
    while (offset + ENTRY_HEADER_BYTES < end) {
      const remnant = walk.remnantAt(offset);
      if (!this.#identify(remnant, offset) || remnant.size <= ENTRY_HEADER_BYTES) break;
      offset += remnant.size;
    }
    if (offset !== end && end > (this.witnesses.saved?.length ?? 0)) this.#doubtBefore = start;
  }

  conclude(): Losses {
    this.#addFromWitnesses();
    const findings: KeyFinding[] = [];
    const deleted = new Set<ByteString>();
    for (const version of this.survey.newest.values()) {
      const { key, slot } = version;
      if (!version.deleted && this.survey.gaps.length > 0 && this.#wasLive(slot) === false) {
        deleted.add(key);
        findings.push({ verdict: 'mended', key, text: 'its delete is unreadable, and it stays deleted' });
      } else findings.push(...this.#judge(version));
    }
    for (const [slot, casualty] of this.#casualties) {
      if (this.survey.bySlot.has(slot) || this.#wasLive(slot) === false) continue;
      findings.push(lossOf(casualty));
    }
    return { findings, deleted };
  }

  /** Any one field may be the damaged one, so two must agree. */
  #identify(remnant: Entry, offset: number): boolean {
    const { slot, hash, previous } = remnant;
    const key = hasOwnHash(remnant) ? remnant.key : undefined;
    const inSlot = this.survey.bySlot.get(slot);
    const agrees = inSlot !== undefined && (inSlot.hash === hash || inSlot.offset === previous);
    const known = key === undefined ? (agrees ? inSlot : undefined) : this.survey.newest.get(key);
    if (known !== undefined) this.#casualties.set(known.slot, { offset, hash, key: known.key });
    else if (key !== undefined) this.#casualties.set(this.#slotOfUnseen(slot, hash, offset), { offset, hash, key });
    else if (inSlot === undefined && previous === 0 && remnant.commit > 0) {
      this.#casualties.set(slot, { offset, hash, garbledKey: remnant.key });
    } else return false;
    return true;
  }

  /** A slot number that may be damaged must not be held against another key. No real one is negative. */
  #slotOfUnseen(slot: number, hash: number, offset: number): number {
    const { saved, live } = this.witnesses;
    const witnessed = live?.get(slot) ?? (saved?.slots.offsetOf(slot) ? saved.slots.directory.hash(slot) : undefined);
    return witnessed === hash && !this.survey.bySlot.has(slot) ? slot : -offset;
  }

  #addFromWitnesses(): void {
    const { saved, live } = this.witnesses;
    for (let slot = 0; saved !== undefined && slot < saved.slots.count; slot++) {
      const [offset, known] = [saved.slots.offsetOf(slot), this.#casualties.get(slot)];
      if (offset <= Math.max(known?.offset ?? 0, this.survey.bySlot.get(slot)?.offset ?? 0)) continue;
      this.#casualties.set(slot, { ...known, offset, hash: saved.slots.directory.hash(slot) });
    }
    for (const [slot, hash] of live ?? []) {
      const version = this.survey.bySlot.get(slot);
      if (version !== undefined && !version.deleted) continue;
      this.#casualties.set(slot, { hash, ...this.#casualties.get(slot), offset: this.length });
    }
  }

  /** Whether the slot held a record at the checkpoint, if that is known. */
  #wasLive(slot: number): boolean | undefined {
    const { saved, live } = this.witnesses;
    if (slot < 0) return undefined;
    if (live !== undefined) return live.has(slot);
    const last = Math.max(this.#casualties.get(slot)?.offset ?? 0, this.survey.bySlot.get(slot)?.offset ?? 0);
    return this.#doubtBefore === 0 && saved?.slots.offsetOf(slot) === last ? saved.slots.isLive(slot) : undefined;
  }

  #judge({ key, slot, offset, deleted }: Version): KeyFinding[] {
    if (deleted && this.#wasLive(slot) === false) return [];
    if ((this.#casualties.get(slot)?.offset ?? 0) > offset) {
      return deleted
        ? [{ verdict: 'lost', key, text: 'what was written after its delete is unreadable' }]
        : [{ verdict: 'older', key, text: 'its last change is unreadable, and an earlier version is current' }];
    }
    if (deleted || offset >= this.#doubtBefore) return [];
    return [{ verdict: 'doubtful', key, text: 'the unreadable bytes may have changed or deleted it' }];
  }
}
