/**
 * Conditions such as "status is open" recur, and copying one to a worker and compiling it there costs more than the
 * rest of its write. So each end of a link keeps the recent ones in numbered slots, and a known one travels as its
 * number.
 */

import { assert } from '../../base/errors.js';
import type { Filter } from '../../plan/plan.js';

const SLOTS = 256;

/** A filter that comes whole and is marked for keeping takes the next slot, in a circle. */
export type SentCondition = number | { readonly filter: Filter; readonly isKept: boolean };

const recurring = new WeakSet<Filter>();

/** Says that this very object is small, and will be used again. */
export function markRecurring(filter: Filter): void {
  recurring.add(filter);
}

/** Conditions must be received in the order that they were sent. */
export class ConditionSlots {
  readonly #filters: Filter[] = [];
  readonly #slots = new Map<Filter, number>();
  #next = 0;

  send(filter: Filter): SentCondition {
    const slot = this.#slots.get(filter);
    if (slot !== undefined) return slot;
    const isKept = recurring.has(filter);
    if (isKept) this.#keep(filter);
    return { filter, isKept };
  }

  receive(sent: SentCondition): Filter {
    if (typeof sent === 'number') {
      assert(sent < this.#filters.length, 'a condition is sent whole first');
      return this.#filters[sent];
    }
    if (sent.isKept) this.#keep(sent.filter);
    return sent.filter;
  }

  #keep(filter: Filter): void {
    this.#slots.delete(this.#filters[this.#next]);
    this.#slots.set(filter, this.#next);
    this.#filters[this.#next] = filter;
    this.#next = (this.#next + 1) % SLOTS;
  }
}
