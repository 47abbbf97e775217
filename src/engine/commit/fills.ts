/**
 * Works out the values of defaults. They are resolved before a write is journalled, so that applying it needs no clock.
 */

import { assert, ShardwellError } from '../../base/errors.js';
import type { Host } from '../../storage/host.js';
import { formatUuid } from '../../types/families/binary-types.js';
import { clockText } from '../../types/families/time-types.js';
import type { Field, Fill } from '../../types/field.js';
import { NEVER } from '../../types/row.js';

export class Fills {
  /** The last value taken from each sequence that has been used. They count only if the write goes ahead. */
  taken: Map<string, number> | undefined;
  /** How many values have been drawn from each, which is less than it has moved if it was raised. */
  drawn: Map<string, number> | undefined;
  #nowMs: number | undefined;

  constructor(
    private readonly host: Host,
    private readonly sequences: ReadonlyMap<string, number>,
    /** The request's own, if it sets one. 0 is for ever. */
    private readonly ttlMs?: number | undefined,
  ) {}

  /** Nothing, if neither the request nor `fallbackMs` gives the record a life. */
  expiry(fallbackMs: number | undefined): number | undefined {
    const ttlMs = this.ttlMs ?? fallbackMs;
    if (ttlMs === undefined) return undefined;
    this.#nowMs ??= this.host.clock.now();
    return ttlMs === 0 ? NEVER : this.#nowMs + ttlMs;
  }

  /** As the text that a client would send. */
  next(fill: Fill, field?: Field): string {
    switch (fill.kind) {
      case 'literal':
        return fill.text;
      case 'sequence':
        return String(this.#draw(fill.name));
      case 'uuid':
        return this.#uuid();
      case 'random':
        return this.host.randomBytes(fill.bytes).toString('hex');
      case 'auto_create':
        return this.#time(field, fill.afterMs, fill.isUtc);
      case 'auto_update':
        return this.#time(field);
    }
  }

  /** Makes sure that the sequence gives only higher values from now on. */
  raise(name: string, value: number): void {
    if (value <= this.#last(name)) return;
    this.taken ??= new Map();
    this.taken.set(name, value);
  }

  #last(name: string): number {
    return this.taken?.get(name) ?? this.sequences.get(name) ?? 0;
  }

  #draw(name: string): number {
    const value = this.#last(name) + 1;
    if (!Number.isSafeInteger(value)) {
      throw new ShardwellError('limit_exceeded', `The sequence [${name}] has reached 2^53`);
    }
    this.raise(name, value);
    this.drawn ??= new Map();
    this.drawn.set(name, (this.drawn.get(name) ?? 0) + 1);
    return value;
  }

  #time(field: Field | undefined, afterMs = 0, isUtc = false): string {
    assert(field !== undefined, 'only a field is filled with the time');
    this.#nowMs ??= this.host.clock.now();
    return clockText(field, this.#nowMs + afterMs, isUtc);
  }

  #uuid(): string {
    const bytes = this.host.randomBytes(16);
    bytes[6] = (bytes[6] & 0x0f) | 0x40;
    bytes[8] = (bytes[8] & 0x3f) | 0x80;
    return formatUuid(bytes);
  }
}
