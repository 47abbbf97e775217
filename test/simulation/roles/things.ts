/** Single and bulk writes, among the changes that rewrite, replace or drop an object's files. */
import { CREATE, randomWrite, readBack } from '../workload.js';
import { type Role, request } from './role.js';

const tolerates = ['condition_not_met', 'not_found', 'object_not_found', 'object_exists'];

const UPKEEP = [
  request('vacuum'),
  request('vacuum', { splits: 16 }),
  request('vacuum', { splits: 8, compact: true }),
  request('reindex'),
  request('truncate', {}, (records) => records && {}),
];

export const things = (): Role => ({
  object: 'things',
  setup: [],
  initial: null,
  next(random, records) {
    if (records !== null && random.chance(0.1)) return { ...random.pick(UPKEEP), tolerates };
    const { mode, parameters, apply } = records === null ? CREATE : randomWrite(random, random.below(1e9));
    return request(mode, parameters, apply, { tolerates });
  },
  read: readBack,
});
