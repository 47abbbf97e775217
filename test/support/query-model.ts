/** Random records and criteria, and the slow, obvious meaning of each operator. Numbers are bigints in thousandths. */
import { type Random, range } from './random.js';

const TEXTS = ['', 'a', 'ab', 'abc', 'AB', 'b', 'bc', 'c', 'é', 'É', '😀', '\uffff', 'a\0', 'a\x01b', 'a%b', 'x"\\\n'];
const LONG_TEXTS = ['', 'a', 'b', 'ab'].flatMap((tail) => [255, 256].map((length) => 'L'.repeat(length) + tail));
const WIDE = [
  '9223372036854775807',
  '9223372036854775806',
  '-9223372036854775808',
  '9007199254740993',
  '9007199254740992',
];

export const FIELDS = {
  name: { spec: 'varchar:300', family: 'text', values: [...TEXTS, ...LONG_TEXTS] },
  code: { spec: 'varchar:8', family: 'text', values: TEXTS },
  note: { spec: 'varchar:8:nullable', family: 'text', values: [null, '', 'a', 'b'] },
  age: {
    spec: 'int',
    family: 'number',
    values: ['-2147483648', '2147483647', ...range(300).map((n) => String(n - 20))],
  },
  tier: { spec: 'byte', family: 'number', values: ['0', '1', '2', '255'] },
  maybe: { spec: 'short:nullable', family: 'number', values: [null, null, '0', '-1', '2', '256'] },
  big: { spec: 'long', family: 'number', values: ['0', '1', '-256', '2', ...WIDE] },
  price: { spec: 'numeric:18,2', family: 'number', values: ['0', '2', '0.25', '-1.50', '90071992547409.93', '10.05'] },
  score: { spec: 'double', family: 'number', values: ['0', '2', '0.25', '-1.5', '1000000.125', '-300'] },
  active: { spec: 'bool', family: 'bool', values: ['false', 'true'] },
  born: { spec: 'date', family: 'date', values: ['', '19991231', '20240229', '20240301'] },
  died: { spec: 'date', family: 'date', values: ['', '20240229', '20500101'] },
  seen: { spec: 'datetime', family: 'datetime', values: ['', '20240229000000', '20240229235959'] },
};
export const JOINED = ['code+tier', 'code+big', 'tier+active'];
const OPERANDS = [...Object.keys(FIELDS), ...JOINED];

export const randomRecord = (random: Random) =>
  Object.fromEntries(Object.entries(FIELDS).map(([name, { values }]) => [name, random.pick(values)]));

const familyOf = (operand: string) => FIELDS[operand]?.family ?? 'text';

function textOf(record, operand: string) {
  if (!operand.includes('+')) return record[operand];
  return operand
    .split('+')
    .map((part) => (part === 'big' && record.big === '0' ? '' : record[part]))
    .join('');
}

export function thousandths(text: string) {
  const [whole, fraction = ''] = text.split('.');
  return BigInt(whole + fraction.padEnd(3, '0'));
}

/** Something that `<` orders as the server must; null for no value. */
function comparable(operand: string, text: string | null) {
  if (text === null) return null;
  if (familyOf(operand) === 'text') return Buffer.from(text).toString('latin1');
  return familyOf(operand) === 'number' ? thousandths(text) : text || null;
}

export const storedValue = (record, operand: string) => comparable(operand, textOf(record, operand));

const COMPARISONS = {
  eq: (a, b) => a === b,
  neq: (a, b) => a !== b,
  lt: (a, b) => a < b,
  gt: (a, b) => a > b,
  lte: (a, b) => a <= b,
  gte: (a, b) => a >= b,
};
const fold = (text: string) => text.toUpperCase().toLowerCase();
const like = (text: string, pattern: string) =>
  new RegExp(
    `^${pattern
      .split(/[%*]/)
      .map((part) => part.replace(/[\\^$.+?()[\]{}|]/g, '\\$&'))
      .join('.*')}$`,
    's',
  ).test(text);
const TEXT_TESTS = {
  like,
  contains: (text, part) => text.includes(part),
  starts: (text, part) => text.startsWith(part),
  ends: (text, part) => text.endsWith(part),
};
const NEGATIONS = {
  nlike: 'like',
  ncontains: 'contains',
  not_ilike: 'ilike',
  not_icontains: 'icontains',
  not_regex: 'regex',
  nin: 'in',
};
const TEXT_OPERATORS = [
  ...Object.keys(TEXT_TESTS).flatMap((name) => [name, `i${name}`]),
  'nlike',
  'ncontains',
  'not_ilike',
  'not_icontains',
];
const suffixed = (before: string, after: string) => Object.keys(COMPARISONS).map((name) => before + name + after);

export const OPERATORS = [
  ...[...Object.keys(COMPARISONS), 'between', 'in', 'nin', 'exists', 'nexists'],
  ...[...TEXT_OPERATORS, 'regex', 'not_regex', ...suffixed('len_', ''), 'len_between', ...suffixed('', '_field')],
];

function randomLeaf(random: Random, op: string) {
  const needsText = TEXT_OPERATORS.includes(op) || op.endsWith('regex') || op.startsWith('len_');
  const field = random.pick(OPERANDS.filter((operand) => !needsText || familyOf(operand) === 'text'));
  const literal = () => {
    if (familyOf(field) === 'number' && field !== 'score' && random.chance(0.2)) {
      return random.pick(['1.5', '-0.001', '0.251', '99999999999999999999']);
    }
    const text = textOf(randomRecord(random), field);
    return text === null || (text === '' && familyOf(field) !== 'text') ? literal() : text;
  };
  if (op.endsWith('_field')) {
    return { field, op, value: random.pick(OPERANDS.filter((other) => familyOf(other) === familyOf(field))) };
  }
  if (op.startsWith('len_')) {
    return {
      field,
      op,
      value: random.pick([0, 1, 2, 1.5]),
      value2: op === 'len_between' ? random.pick([2, 256]) : undefined,
    };
  }
  if (op.endsWith('regex')) return { field, op, value: random.pick(['^a.?$', 'b|é', '^L+a', '^.$', '[A-Z]{2}']) };
  if (op.endsWith('like')) {
    return {
      field,
      op,
      value: range(1 + random.below(3))
        .map(() => random.pick(['a', 'B', 'b', '', 'L', 'É']))
        .join(random.pick(['%', '*'])),
    };
  }
  if (op.endsWith('in')) return { field, op, value: range(random.below(4)).map(literal) };
  return op.endsWith('exists')
    ? { field, op }
    : { field, op, value: literal(), value2: op === 'between' ? literal() : undefined };
}

/** `used` collects the operators that come up. */
export function randomCriteria(random: Random, used: Set<string>, depth = 0) {
  if (depth < 2 && random.chance(0.4)) {
    return {
      [random.pick(['and', 'or'])]: range(1 + random.below(3)).map(() => randomCriteria(random, used, depth + 1)),
    };
  }
  const op = random.chance(0.4)
    ? random.pick(['eq', 'eq', 'in', 'between', 'starts', 'gt', 'lte'])
    : random.pick(OPERATORS);
  used.add(op);
  return randomLeaf(random, op);
}

export function exists(record, field: string) {
  const value = storedValue(record, field);
  return value !== null && (value !== '' || field === 'note');
}

export function holds(criteria, record): boolean {
  if (criteria.and) return criteria.and.every((part) => holds(part, record));
  if (criteria.or) return criteria.or.some((part) => holds(part, record));
  const { field, op, value, value2 } = criteria;
  const stored = storedValue(record, field);
  if (op.endsWith('exists')) return exists(record, field) === (op === 'exists');
  if (op.endsWith('_field')) {
    const [left, right] = [stored, storedValue(record, value)].map((side) =>
      familyOf(field).startsWith('date') ? (side ?? '') : side,
    );
    return left !== null && right !== null && COMPARISONS[op.slice(0, -6)](left, right);
  }
  if (stored === null) return false;
  if (op in NEGATIONS) return !holds({ ...criteria, op: NEGATIONS[op] }, record);
  if (op in COMPARISONS) return COMPARISONS[op](stored, comparable(field, value));
  if (op === 'between') return stored >= comparable(field, value) && stored <= comparable(field, value2);
  if (op === 'in') return value.some((one) => stored === comparable(field, one));
  if (op === 'len_between') return stored.length >= value && stored.length <= value2;
  if (op.startsWith('len_')) return COMPARISONS[op.slice(4)](stored.length, value);
  const text = textOf(record, field);
  if (op === 'regex') return new RegExp(value, 'su').test(text);
  return op in TEXT_TESTS ? TEXT_TESTS[op](text, value) : TEXT_TESTS[op.slice(1)](fold(text), fold(value));
}
