// The right answer to each run of the scans of users, tallied as the rows go by, so that no row need be kept.
import assert from 'node:assert/strict';
import { QUERY_RUNS, range } from '../measure.mjs';
import { phrase } from '../queries.mjs';

function counter(matches) {
  let count = 0;
  return {
    add(user) {
      if (matches(user)) count++;
    },
    check: (reply) => assert.equal(reply, count),
  };
}

function containing(words) {
  return counter(({ bio }) => bio.includes(words));
}

function topScores(level) {
  let best = [];
  return {
    add(user) {
      if (user.level === level) best = [...best, user.score].sort((left, right) => right - left).slice(0, 10);
    },
    check(reply) {
      const scores = reply.map(({ value }) => Number(value.score));
      assert.deepEqual(scores, best);
    },
  };
}

/** Users and replies name their group alike, so `groupOf` serves both. */
function sums(leastLevel, groupOf) {
  const groups = new Map();
  return {
    add(user) {
      if (user.level < leastLevel) return;
      const group = groups.get(groupOf(user)) ?? { n: 0, ranks: 0 };
      group.n++;
      group.ranks += user.rank;
      groups.set(groupOf(user), group);
    },
    check(reply) {
      const found = [reply].flat().map((group) => [groupOf(group), { n: group.n, ranks: group.ranks }]);
      assert.deepEqual(new Map(found), groups);
    },
  };
}

const TALLIES = {
  count_indexed_range: (run) => counter(({ age }) => age >= 20 + run && age <= 40 + run),
  count_two_indexes: (run) => counter(({ age, active }) => age > 60 + run && !active),
  count_scan: (run) => counter(({ score }) => score > 500 + run),
  top_10_unindexed: topScores,
  aggregate_scan: (run) => sums(run, () => 'all'),
  group_by_city: (run) => sums(run, ({ city }) => city),
  count_contains: (run) => containing(phrase(run)),
};

/** count_contains comes last, since its column pushes the others out of the cache. */
export const SCANS = Object.keys(TALLIES);

export function userAnswers() {
  const tallies = Object.fromEntries(SCANS.map((name) => [name, range(QUERY_RUNS).map(TALLIES[name])]));
  const all = Object.values(tallies).flat();
  return {
    add(records) {
      for (const tally of all) for (const { value } of records) tally.add(value);
    },
    /** Takes the replies to the query's runs, from the first on. */
    check(name, replies) {
      for (const [run, reply] of replies.entries()) {
        assert.equal(reply.error, undefined, `${name}: ${reply.error}`);
        tallies[name][run].check(reply);
      }
    },
  };
}
