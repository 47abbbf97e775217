import { expect, test } from 'vitest';
import { Random, range, SEED } from '../support/random.js';
import { FaultyDisk } from './faulty-disk.js';
import { Simulation } from './simulation.js';

const ROWS = 1500;
const GROUPS = 5;

/** Every read, asked of a model. All of them pause many times while the writes go on. */
const READS = [
  [['size', {}], (rows) => rows.length],
  [['count', { criteria: { group: 2 } }], (rows) => rows.filter((row) => row.group === 2).length],
  [
    ['count', { criteria: [{ field: 'label', op: 'starts', value: 'b' }] }],
    (rows) => rows.filter((row) => row.label.startsWith('b')).length,
  ],
  [
    ['aggregate', { aggregates: [{ fn: 'sum', field: 'rank', alias: 'sum' }], group_by: ['group'] }],
    (rows) =>
      range(GROUPS)
        .map((group) => ({
          group: String(group),
          sum: rows.reduce((sum, row) => sum + (row.group === group ? row.rank : 0), 0),
        }))
        .filter(({ group }) => rows.some((row) => String(row.group) === group)),
  ],
  ...['asc', 'desc'].map((order) => [
    [
      'find',
      {
        criteria: [{ field: 'group', op: 'neq', value: 1 }],
        order_by: 'rank',
        order,
        limit: 600,
        fields: 'rank',
        format: 'rows',
      },
    ],
    (rows) => ({
      columns: ['key', 'rank'],
      rows: rows
        .filter((row) => row.group !== 1)
        .sort((left, right) => (left.rank - right.rank) * (order === 'asc' ? 1 : -1))
        .slice(0, 600)
        .map((row) => [row.key, String(row.rank)]),
    }),
  ]),
];

test.each(range(4))(
  'a read sees exactly one commit, through writes, index builds and compactions (%i)',
  async (round) => {
    const random = new Random(SEED + round);
    const tuning = { checkpointBytes: 200_000, rowCost: round % 2 === 0 ? 1 : 1500, smallShardSlots: 0 };
    const simulation = await new Simulation(new FaultyDisk(), random, {
      tuning,
      cacheBytes: round < 2 ? 0 : 2 ** 23,
    }).start();
    const connect = () => simulation.connect({ dir: 'shop', object: 'rows' });
    const write = connect();
    await simulation.until(
      write('create-object', { fields: ['group:int', 'rank:int', 'label:varchar:40'], indexes: ['rank', 'group'] }),
    );

    const states = [new Map()];
    let acknowledged = 0;
    let serial = 0;
    let writing = true;
    const record = () => ({
      group: random.below(GROUPS),
      rank: random.below(1000) * 100_000 + serial++,
      label: random.pick(['a', 'b', 'bb', 'c']),
    });

    async function writer() {
      for (const step of range(40)) {
        const state = new Map(states.at(-1));
        const keys = range(step === 0 ? ROWS : 1 + random.below(400)).map(() => `k${random.below(ROWS)}`);
        const records =
          random.chance(0.7) || step === 0 ? Object.fromEntries(keys.map((key) => [key, record()])) : undefined;
        for (const key of keys) records ? state.set(key, records[key]) : state.delete(key);
        states.push(state);
        expect(await (records ? write('bulk-insert', { records }) : write('bulk-delete', { keys }))).not.toHaveProperty(
          'error',
        );
        acknowledged++;
      }
      writing = false;
    }
    async function reader(send) {
      while (writing) {
        const [[mode, parameters], answer] = random.pick(READS);
        const oldest = acknowledged;
        const reply = await send(mode, parameters);
        // One commit beyond those acknowledged may be durable, with its reply still on the way.
        const possible = states
          .slice(oldest, acknowledged + 2)
          .map((state) => JSON.stringify(answer([...state].map(([key, row]) => ({ key, ...row })))));
        expect(possible).toContain(JSON.stringify(reply));
      }
    }
    async function indexer(send) {
      while (writing) {
        const field = random.pick(['rank', 'group', 'label']);
        expect(
          await (random.chance(0.2) ? send('remove-index', { field }) : send('add-index', { field, force: true })),
        ).not.toHaveProperty('error');
        await simulation.sleep(random.below(400));
      }
    }
    await simulation.until(Promise.all([writer(), reader(connect()), reader(connect()), indexer(connect())]));
    await simulation.stop();
    expect(simulation.log.join('\n')).toMatch(/compacted/);
    expect(simulation.log.filter((line) => !line.startsWith('info'))).toEqual([]);
    expect(simulation.defects()).toEqual([]);
  },
);
