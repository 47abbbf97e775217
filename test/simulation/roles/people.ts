/** A unique index, a field that comes and goes, and backups that must restore to what they were made of. */
import assert from 'node:assert/strict';
import type { Random } from '../../support/random.js';
import { Rejection } from '../model.js';
import { ALL, type Role, request, textOf, without } from './role.js';

const fields = ['badge:int', 'note:varchar:200'];

function insert(random: Random, key: string) {
  const value = { badge: random.below(20), note: textOf(random) };
  return request('insert', { key, value }, ({ rows, hasSpare }) => {
    const isTaken = Object.entries(rows).some(([other, { badge }]) => other !== key && badge === value.badge);
    return isTaken ? new Rejection('unique_violation') : { rows: { ...rows, [key]: value }, hasSpare };
  });
}

function toggleSpare(hasSpare: boolean) {
  const [mode, field] = hasSpare ? ['remove-field', 'spare'] : ['add-field', 'spare:int'];
  return request(mode, { fields: [field] }, ({ rows }) => ({ rows, hasSpare: !hasSpare }));
}

async function read(ask) {
  const [found, indexed, description] = await Promise.all([
    ask('find', ALL),
    ask('find', { criteria: [], order_by: 'badge', limit: 99 }),
    ask('describe-object'),
  ]);
  assert.deepEqual(Object.fromEntries(indexed.map(({ key, value }) => [key, value])), found);
  const rows = Object.fromEntries(Object.entries(found).map(([key, { badge, note }]) => [key, { badge, note }]));
  return { rows, hasSpare: description.fields.some(({ name }) => name === 'spare') };
}

export function people(): Role {
  let backup;
  const backUp = (state) => ({
    ...request('backup'),
    async run(send) {
      const reply = await send('backup');
      if (reply.code === undefined) backup = { from: reply.path, state };
      return reply;
    },
  });
  const restore = ({ from, state }) => request('restore', { from, force: true }, () => state);
  return {
    object: 'people',
    setup: [['create-object', { fields, indexes: ['badge:unique'] }]],
    initial: { rows: {}, hasSpare: false },
    next(random, state) {
      const [roll, key] = [random.below(100), `p${random.below(10)}`];
      if (roll < 60) return insert(random, key);
      if (roll < 75) {
        return request('delete', { key }, (old) => ({ ...old, rows: without(old.rows, (_, other) => other === key) }));
      }
      if (roll < 87) return toggleSpare(state.hasSpare);
      if (roll < 91) return request('vacuum', { compact: true });
      return roll < 95 || backup === undefined ? backUp(state) : restore(backup);
    },
    read,
  };
}
