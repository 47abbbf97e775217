/** A sequence, and records that expire. To the model, a record with a short life is a delete of the one before it. */
import type { Random } from '../../support/random.js';
import { ALL, type Role, request, textOf, without } from './role.js';

function next(random: Random) {
  const [roll, key, value] = [random.below(100), `t${random.below(8)}`, { note: textOf(random) }];
  if (roll < 30) {
    const batch = 1 + random.below(3);
    return request('sequence', { name: 'serial', action: 'next-batch', batch }, (state) => ({
      ...state,
      serial: state.serial + batch,
    }));
  }
  const isBrief = roll < 60;
  return request('insert', { key, value, ttl_seconds: isBrief ? 1 : random.pick([0, 1e6]) }, ({ serial, rows }) => ({
    serial,
    rows: isBrief ? without(rows, (_, other) => other === key) : { ...rows, [key]: value },
  }));
}

export const tickets = (): Role => ({
  object: 'tickets',
  setup: [['create-object', { fields: ['note:varchar:200'] }]],
  initial: { serial: 0, rows: {} },
  settlesInMs: 1001,
  next,
  read: async (ask) => ({
    rows: await ask('find', ALL),
    serial: (await ask('sequence', { name: 'serial', action: 'current' })).value,
  }),
});
