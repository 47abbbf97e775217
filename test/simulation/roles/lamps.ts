/** A table that format 1 has stored, in a tenant of the saved DB_ROOTs. */
import type { Random } from '../../support/random.js';
import { savedReply } from '../released.js';
import { type Role, request, without } from './role.js';

const EVERY_LAMP = { dir: 'shop', object: 'lamps', criteria: [], order_by: 'key' };
const pricesOf = (lamps) => Object.fromEntries(lamps.map(({ key, value }) => [key, Number(value.price)]));

function next(random: Random, prices) {
  const [roll, key, price] = [random.below(100), random.pick(Object.keys(prices)), random.below(1000)];
  if (roll < 10) return request('edit-field', { fields: [`stock:${random.pick(['short', 'int', 'long'])}`] });
  if (roll < 15) return request('vacuum');
  if (roll < 35) return request('delete', { key }, (state) => without(state, (_, other) => other === key));
  const apply = (state) => (key in state ? { ...state, [key]: price } : state);
  return request('update', { key, value: { price } }, apply, { tolerates: ['not_found'] });
}

export const lamps = (release: string): Role => ({
  dir: 'shop',
  object: 'lamps',
  setup: [],
  initial: pricesOf(savedReply(release, { mode: 'find', ...EVERY_LAMP })),
  next,
  read: async (ask) => pricesOf(await ask('find', { ...EVERY_LAMP, fields: 'price' })),
});
