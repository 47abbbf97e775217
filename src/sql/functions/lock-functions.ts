/** Advisory locks. A key is one integer of 64 bits, or two of 32, and the two kinds never meet. */

import type { AdvisoryCall } from '../../engine/locks/advisory-locks.js';
import { BOOLEAN, INTEGER, type Signature, TEXT } from '../values/types.js';
import type { Library } from './forms.js';

/** One that waits can only succeed, and gives an empty text where PostgreSQL gives `void`. */
function form(parameters: number, terms: Omit<AdvisoryCall, 'key'>): Signature {
  const isVoid = terms.action === 'lock' || terms.action === 'unlockAll';
  return {
    parameters: Array.from({ length: parameters }, () => INTEGER),
    result: isVoid ? TEXT : BOOLEAN,
    varies: 'volatile',
    apply(values, surroundings) {
      const hasSucceeded = surroundings.advisory({ ...terms, key: values.join() });
      return isVoid ? '' : hasSucceeded;
    },
  };
}

function family(name: string, action: AdvisoryCall['action'], isForTransaction: boolean): Library {
  const forms = (isShared: boolean): Signature[] =>
    [1, 2].map((count) => form(count, { action, isShared, isForTransaction }));
  return { [name]: forms(false), [`${name}_shared`]: forms(true) };
}

export const LOCK_FUNCTIONS: Library = {
  ...family('pg_advisory_lock', 'lock', false),
  ...family('pg_advisory_xact_lock', 'lock', true),
  ...family('pg_try_advisory_lock', 'try', false),
  ...family('pg_try_advisory_xact_lock', 'try', true),
  ...family('pg_advisory_unlock', 'unlock', false),
  pg_advisory_unlock_all: [form(0, { action: 'unlockAll', isShared: false, isForTransaction: false })],
};
