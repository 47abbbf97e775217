/** A unique index, fields that come, go and change, and backups that must restore to what they were made of. */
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
  return request(mode, { fields: [field] }, ({ rows, hasSpare: had }) =>
    had === hasSpare ? { rows, hasSpare: !had } : new Rejection(had ? 'invalid_schema' : 'unknown_field'),
  );
}

async function read(ask) {
  const [found, indexed, description] = await Promise.all([
    ask('find', ALL),
    ask('find', { criteria: [], order_by: 'badge', limit: 99 }),
    ask('describe-object'),
  ]);
  assert.deepEqual(Object.fromEntries(indexed.map(({ key, value }) => [key, value])), found);
  // A long of 0 is left out of a record.
  const rows = Object.fromEntries(Object.entries(found).map(([key, { badge = 0, note }]) => [key, { badge, note }]));
  return { rows, hasSpare: description.fields.some(({ name }) => name === 'spare') };
}

export function people(): Role {
  let backup;
  const backUp = () => {
    // While an earlier step is in doubt there are several, and the backup may be of any.
    const states = [];
    const run = async (send) => {
      const reply = await send('backup');
      if (reply.code === undefined) backup = { from: reply.path, states };
      return reply;
    };
    return { name: 'backup', run, apply: (state) => states[states.push(state) - 1] };
  };
  const restore = ({ from, states }) =>
    request('restore', { from, force: true }, () => states[0], { outlastsRefusal: true });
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
      if (roll < 83) return toggleSpare(state.hasSpare);
      // A wider type is a new version, and a narrower one a copy.
      if (roll < 88) return request('edit-field', { fields: [`badge:${random.pick(['short', 'int', 'long'])}`] });
      if (roll < 91) return request('vacuum', { compact: true });
      return roll < 95 || backup?.states.length !== 1 ? backUp() : restore(backup);
    },
    read,
  };
}
