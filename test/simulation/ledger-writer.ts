/** A client of the real server, with a model of its own records in two objects. */
import assert from 'node:assert/strict';
import type { Client } from '../support/client.js';
import { type Random, range } from '../support/random.js';
import { Model, matching } from './model.js';
import { inTransaction } from './roles/role.js';
import type { Tally } from './tally.js';

export const OBJECTS = ['ledger', 'mirror'];
export const SCHEMA = { fields: ['owner:int', 'serial:int', 'pad:varchar:2000'], indexes: ['owner', 'serial'] };
const KEYS = 60;

/** A change is an `insert` or a `delete`, with its `object`. */
const WAYS = {
  'single writes': { count: 1, run: (send, [{ mode, ...parameters }]) => send(mode, parameters) },
  'bulk writes': {
    count: 25,
    run: (send, changes) =>
      changes[0].mode === 'delete'
        ? send('bulk-delete', { object: changes[0].object, keys: changes.map(({ key }) => key) })
        : send('bulk-insert', {
            object: changes[0].object,
            records: changes.map(({ key, value }) => ({ key, value })),
          }),
  },
  batches: { count: 8, isMixed: true, run: (send, ops) => send('batch', { ops }) },
  transactions: { count: 6, isMixed: true, run: inTransaction },
};

function applied(state, changes) {
  const next = Object.fromEntries(OBJECTS.map((object) => [object, { ...state[object] }]));
  for (const { mode, object, key, value } of changes) {
    if (mode === 'delete') delete next[object][key];
    else next[object][key] = value;
  }
  return next;
}

/** It has one write in progress at a time, so only its last can be in doubt. */
export class LedgerWriter {
  readonly #model = new Model(Object.fromEntries(OBJECTS.map((object) => [object, {}])));
  #serial = 0;

  constructor(
    private readonly owner: number,
    private readonly random: Random,
    private readonly tally: Tally,
  ) {}

  async writeUntilCutOff(client: Client) {
    const send = (mode: string, parameters = {}) => client.ask(mode, parameters);
    for (;;) {
      const name = this.random.pick(['single writes', 'single writes', ...Object.keys(WAYS)]);
      const changes = this.#changes(WAYS[name]);
      const made = this.#model.begin((state) => applied(state, changes));
      const reply = await WAYS[name].run(send, changes).catch((error) => assert(client.socket.destroyed, error));
      if (reply === undefined) return;
      assert.equal(reply.error, undefined);
      this.#model.settle(made[0].state);
      this.tally.add(`acknowledged ${name}`);
    }
  }

  async expectNothingLost(client: Client) {
    const found = {};
    for (const object of OBJECTS) {
      found[object] = await client.run('find', { object, criteria: { owner: this.owner }, format: 'dict' });
    }
    matching(this.#model.current, found, `writer ${this.owner}`);
    this.#model.settle(found);
  }

  #changes({ count, isMixed = false }) {
    const { random, owner } = this;
    const value = { owner, serial: ++this.#serial, pad: 'x'.repeat(1 + random.below(1500)) };
    const draw = () => ({
      object: random.pick(OBJECTS),
      ...(random.chance(0.3) ? { mode: 'delete' } : { mode: 'insert', value }),
    });
    const common = draw();
    return range(count).map(() => ({ ...(isMixed ? draw() : common), key: `${owner}-${random.below(KEYS)}` }));
  }
}
