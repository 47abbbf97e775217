import { expect, test } from 'vitest';
import { keysFound, lettered, objectMaker } from '../support/objects.js';

const make = objectMaker();

/** Each case is an operator, its value, and the keys that it finds. Its negation must find all others but NULL. */
async function expectCases(type: string, values: unknown[], cases, more = {}) {
  const records = lettered(values);
  for (const indexes of [[], ['v']]) {
    const client = await make([`v:${type}`], { ...records, z: { v: null } }, { indexes });
    for (const [op, value, expected] of cases) {
      const leaf = { field: 'v', op, value, ...more };
      const others = Object.keys(records)
        .filter((key) => !expected.includes(key))
        .join('');
      const found = [leaf, { ...leaf, op: `not_${op}` }, { not: leaf }].map((criteria) => keysFound(client, criteria));
      expect(await Promise.all(found), JSON.stringify(leaf)).toEqual([expected, others, others]);
    }
  }
}

test('the symbols, and between with both bounds in one value', () =>
  expectCases(
    'int:nullable',
    [1, 2, 3],
    [
      ['=', 2, 'b'],
      ['!=', 2, 'ac'],
      ['<>', 2, 'ac'],
      ['<', 2, 'a'],
      ['<=', 2, 'ab'],
      ['>', 2, 'c'],
      ['>=', 2, 'bc'],
      ['between', [2, 9], 'bc'],
    ],
  ));

test('starts, ends, their lists, and glob', () =>
  expectCases(
    'text',
    ['a.txt', 'b.png', 'é[1].txt', 'a\nb', '*'],
    [
      ['starts', 'a', 'ad'],
      ['ends', 'txt', 'ac'],
      ['starts_any', ['b', 'é'], 'bc'],
      ['ends_any', 'png,*', 'be'],
      ['contains_any', ['[', '\n'], 'cd'],
      ['contains_any', [], ''],
      ['glob', '*.txt', 'ac'],
      ['glob', ['?.png', 'a?b'], 'bd'],
      ['glob', '[!a-b]*', 'ce'],
      ['glob', '?\\[[[:digit:]]]*', 'c'],
      ['glob', '[*]', 'e'],
      ['glob', 'a', ''],
    ],
  ));

test('has and has_any compare elements as their type does', async () => {
  await expectCases(
    'numeric:6,2[]',
    [[1.5, 2], [2], []],
    [
      ['has', '1.50', 'a'],
      ['has', 2, 'ab'],
      ['has', [2, 1.5], 'a'],
      ['has_any', [1.5, 7], 'a'],
      ['has_any', [], ''],
    ],
  );
  await expectCases(
    'json',
    [['x', 1], [{ a: 1 }], 'x'],
    [
      ['has', 'x', 'a'],
      ['has', { a: 1 }, 'b'],
      ['has_any', 'y,x', 'a'],
    ],
  );
});

test('in_cidr', () =>
  expectCases(
    'ip',
    ['10.0.0.0', '10.127.255.255', '10.128.0.0', '2001:db8::1'],
    [
      ['in_cidr', '10.1.2.3/9', 'ab'],
      ['in_cidr', '0.0.0.0/0', 'abc'],
      ['in_cidr', ['10.128.0.0', '2001:db8::/32'], 'cd'],
    ],
  ));

test('ignore_case folds all of Unicode', () =>
  expectCases(
    'text',
    ['Straße', 'ÉCOLE', 'ΟΔΟΣ', 'école'],
    [
      ['eq', 'STRASSE', 'a'],
      ['in', ['École'], 'bd'],
      ['ends', 'ος', 'c'],
      ['contains', 'Σ', 'c'],
      ['like', 'é%E', 'bd'],
      ['glob', 'é*', 'bd'],
      ['regex', '^éc', 'bd'],
      ['lt', 'T', 'a'],
    ],
    { ignore_case: true },
  ));

test('not takes any criteria, and key is a field unless one has that name', async () => {
  const client = await make(['v:int'], lettered([1, 2, 3]));
  expect(await keysFound(client, { not: [{ field: 'v', op: '>', value: 1 }, { not: { key: 'c' } }] })).toBe('ac');
  expect(await keysFound(client, { field: 'key', op: 'gt', value: 'a' }, { order_by: 'key:desc' })).toBe('cb');
  const shadowed = await make(['key:int', 'not:int'], { a: { key: 7, not: 1 }, 7: {} });
  expect([await keysFound(shadowed, { key: 7 }), await keysFound(shadowed, { not: 1 })]).toEqual(['a', 'a']);
});

test('an operator that does not fit its field is an error, and an unknown name gets a hint', async () => {
  const client = await make(['n:int', 'ip:ip', 'tags:int[]']);
  let nested = { n: 1 };
  for (let depth = 0; depth < 17; depth++) nested = { not: nested };
  const wrong = [
    ...['glob', 'has', 'in_cidr', 'starts_any'].map((op) => ({ field: 'n', op, value: '1' })),
    { field: 'n', value: 1, ignore_case: true },
    { field: 'n', op: 'between', value: [1] },
    { field: 'ip', op: 'in_cidr', value: '10.0.0.0/33' },
    { not: [] },
    { not: { n: 1 }, field: 'n' },
    nested,
  ];
  for (const criteria of wrong) {
    expect(await client.ask('count', { criteria }), JSON.stringify(criteria)).toMatchObject({
      code: 'invalid_criteria',
    });
  }
  expect(await client.ask('count', { criteria: { field: 'tags', op: 'has', value: 'x' } })).toMatchObject({
    code: 'invalid_value',
  });
  expect(await client.ask('count', { criteria: { field: 'n', op: 'in_cdir', value: 1 } })).toMatchObject({
    code: 'unknown_operator',
    hint: 'Did you mean "in_cidr"?',
  });
  expect(await client.ask('count', { criteria: { tag: 1 } })).toMatchObject({
    code: 'unknown_field',
    hint: 'Did you mean "tags"?',
  });
  expect(await client.ask('trunkate')).toMatchObject({ code: 'unknown_mode', hint: 'Did you mean "truncate"?' });
});

test('a float compares with numbers beyond its range', () =>
  expectCases(
    'float',
    [-1, 0, 0.1],
    [
      ['lt', 1e50, 'abc'],
      ['gte', 1e-50, 'c'],
      ['eq', 1e-50, ''],
      ['eq', 0, 'b'],
      ['eq', 0.1, 'c'],
    ],
  ));
