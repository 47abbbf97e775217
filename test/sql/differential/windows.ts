/** Generates calls over windows, whose values do not depend on the order of tied rows. */
import { type Random, range } from '../../support/random.js';
import { aggregateOf, expressionOf, type Place, sortKeyOf } from './expressions.js';
import { SQL_TYPES, type Type } from './tables.js';

function frameOf(random: Random, unit: string, offset?: () => string): string {
  const steps = (side: string) => (offset ? [`${offset()} ${side}`] : []);
  const edges = () => [...steps('PRECEDING'), 'CURRENT ROW', ...steps('FOLLOWING')];
  const [starts, ends] = [
    ['UNBOUNDED PRECEDING', ...edges()],
    [...edges(), 'UNBOUNDED FOLLOWING'],
  ];
  const start = random.below(starts.length);
  if (!starts[start].endsWith('FOLLOWING') && random.chance(0.2)) return `${unit} ${starts[start]}`;
  return `${unit} BETWEEN ${starts[start]} AND ${random.pick(ends.slice(Math.max(0, start - 1)))}`;
}

/** `key` tells all rows apart. */
export function windowCallOf(place: Place, type: Type, key: readonly string[] | undefined): string {
  const { random, columns } = place;
  const some = (most: number) => range(random.below(most + 1)).map(() => random.pick(columns).sql);
  const partition = some(1).map((sql) => `PARTITION BY ${sql}`);
  const over = (keys: readonly string[], frame = '') => {
    const order = keys.length === 0 ? [] : [`ORDER BY ${keys.map((sql) => sortKeyOf(random, sql))}`];
    return ` OVER (${[...partition, ...order, frame].join(' ')})`;
  };
  const small = () => String(random.below(4));
  const value = () => `CAST(${expressionOf(place, type, 1)} AS ${SQL_TYPES[type]})`;
  const measured = random.pick(columns);
  const days = () => `interval '${11 * random.below(3)} days'`;
  const distance = { integer: small, decimal: () => '1.5', double: small, date: days, timestamp: days }[measured.type];
  const forms = [
    () => aggregateOf(place, type, over(some(2))),
    () => aggregateOf(place, type, over([measured.sql], frameOf(random, 'RANGE', distance))),
    () => aggregateOf(place, type, over([measured.sql, ...some(1)], frameOf(random, 'GROUPS', small))),
  ];
  if (type === 'integer') forms.push(() => `${random.pick(['rank', 'dense_rank'])}()${over(some(2))}`);
  if (type === 'double') {
    forms.push(() => `floor(64 * ${random.pick(['percent_rank', 'cume_dist'])}()${over(some(2))})`);
  }
  if (key === undefined) return random.pick(forms)();
  const total = (frame = '') => over([...some(1), ...key], frame);
  const rows = () => (random.chance(0.8) ? frameOf(random, 'ROWS', small) : '');
  forms.push(
    () => aggregateOf(place, type, total(rows())),
    () =>
      `${random.pick(['lag', 'lead'])}(${[value(), random.below(4) - 1, value()].slice(0, 1 + random.below(3))})${total()}`,
    () => `${random.pick(['first_value', 'last_value'])}(${value()})${total(rows())}`,
    () => `nth_value(${value()}, ${1 + random.below(3)})${total(rows())}`,
  );
  if (type === 'integer') forms.push(() => `${random.pick(['row_number()', 'ntile(3)', 'ntile(7)'])}${total()}`);
  return random.pick(forms)();
}
