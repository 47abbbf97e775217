/** Transfers that change two accounts and a log in another object: as batches of both kinds, and as transactions. */
import { type Random, range } from '../../support/random.js';
import { Rejection } from '../model.js';
import { ALL, inTransaction, type Role, textOf } from './role.js';

const KEYS = range(6).map((number) => `a${number}`);
const OPENING = Object.fromEntries(KEYS.map((key) => [key, { cents: 100 }]));

const WAYS = {
  batch: (send, ops) => send('batch', { ops }),
  'batch with a read': (send, ops) => send('batch', { ops: [{ mode: 'size' }, ...ops] }),
  transaction: inTransaction,
  rollback: (send, ops) => inTransaction(send, ops, 'rollback'),
};

function transfer(random: Random) {
  const first = random.below(KEYS.length);
  const [from, to] = [KEYS[first], KEYS[(first + 1 + random.below(KEYS.length - 1)) % KEYS.length]];
  const [cents, key, value] = [1 + random.below(80), `t${random.below(8)}`, { note: textOf(random) }];
  const ops = [
    { mode: 'insert', object: 'transfers', key, value },
    { mode: 'update', key: to, value: { cents: { $incr: cents } } },
    { mode: 'update', key: from, value: { cents: { $incr: -cents } }, if: { field: 'cents', op: 'gte', value: cents } },
  ];
  const name = random.pick(Object.keys(WAYS));
  const apply = ({ accounts, transfers }) => {
    if (accounts[from].cents < cents) return new Rejection('condition_not_met');
    if (name === 'rollback') return { accounts, transfers };
    const moved = { [from]: { cents: accounts[from].cents - cents }, [to]: { cents: accounts[to].cents + cents } };
    return { accounts: { ...accounts, ...moved }, transfers: { ...transfers, [key]: value } };
  };
  return { name, run: (send) => WAYS[name](send, ops), apply };
}

export const bank = (): Role => ({
  object: 'accounts',
  setup: [
    ['create-object', { fields: ['cents:int:not_null'] }],
    ['create-object', { object: 'transfers', fields: ['note:varchar:200'] }],
    ['bulk-insert', { records: OPENING }],
  ],
  initial: { accounts: OPENING, transfers: {} },
  next: transfer,
  read: async (ask) => ({
    accounts: await ask('find', ALL),
    transfers: await ask('find', { ...ALL, object: 'transfers' }),
  }),
});
