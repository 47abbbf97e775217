/** The parts of the console that need no browser. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseJson, printIndented, printJson } from '../../src/console/api/json.js';
import { GAP, readMetrics, sampleBetween } from '../../src/console/monitor/samples.js';
import { riskOfRequest, riskOfSql, targetsOfSql } from '../../src/console/query/risks.js';
import { valueOfDraft } from '../../src/console/records/field-text.js';

test('JSON is read and written as JSON.parse and JSON.stringify do, but with every digit and in its order', () => {
  fc.assert(
    fc.property(fc.jsonValue({ stringUnit: 'binary' }), (value) => {
      const [compact, indented] = [JSON.stringify(value), JSON.stringify(value, null, 2)];
      expect([printJson(parseJson(indented)), printIndented(parseJson(compact))]).toEqual([compact, indented]);
    }),
  );
  const exact = '{"2":9223372036854775807,"1":[1.10,-0,1E400],"__proto__":null}';
  expect(printJson(parseJson(exact))).toBe(exact);
  for (const bad of ['', '01', '1.', '[1,]', '{"a":1,}', '{a:1}', '"a', '"\\x"', '"\n"', '{} {}', '{"a":1,"a":2}']) {
    expect(() => parseJson(bad), bad).toThrow('Invalid JSON');
  }
});

test('a value that the server would round is refused', () => {
  const accepts = (field: object) => (text: string) => {
    try {
      return valueOfDraft({ name: 'f', ...field }, text, undefined) === text;
    } catch {
      return false;
    }
  };
  const prices = ['1.25', '1.2500', '125e-2', '1.255e1', '0.000', '100', '1.255', '-.001', '1e-3'];
  expect(prices.filter(accepts({ type: 'numeric', scale: 2 }))).toEqual(prices.slice(0, 6));
  const dates = ['2026-01-31', '20260131', '2026-01-31 00:00', '2026-01-31T10:00', '20260131100000'];
  expect(dates.filter(accepts({ type: 'date' }))).toEqual(dates.slice(0, 3));
  const times = ['2026-01-31 10:00:01.000', '2026-01-31 10:00:01.5'];
  expect(times.filter(accepts({ type: 'datetime' }))).toEqual(times.slice(0, 1));
});

test.each([
  ["SELECT 'drop', updated FROM t -- delete", undefined],
  ['CREATE TABLE t (a INT REFERENCES u ON DELETE CASCADE)', undefined],
  ['select 1; delete from t', 'DELETE'],
  ["SELECT E'\\''; DROP TABLE t; --'", 'DROP'],
  ["SELECT $$'$$; TRUNCATE t; --'", 'TRUNCATE'],
  ["/* ' */ ROLLBACK TO 3 -- '", 'ROLLBACK'],
])('the risk of %s is %s', (sql, risk) => {
  expect([riskOfSql(sql), riskOfRequest(parseJson(JSON.stringify({ mode: 'sql', sql })))]).toEqual([risk, risk]);
});

test.each([
  ['SELECT use FROM t; DELETE FROM t', 'the tenant a'],
  ["UPDATE t SET s = '; USE b; DELETE' -- ; USE b", 'the tenant a'],
  ['DELETE FROM t; USE b', 'the tenant a'],
  ['use ACME\nDELETE FROM t', 'the tenant Acme'],
  ['TRUNCATE t; USE "b""c"; TRUNCATE t; USE d; SELECT 1', 'the tenant a, the tenant b"c'],
  ['DROP DB IF EXISTS b', 'the tenant b'],
  ['REVOKE user ON b FROM u', 'users and their roles'],
  ['DELETE FROM t WHERE id = $1', 'the tenant a'],
  ['/* ; */ USE b; DELETE FROM t', 'the tenants and users that it names (it starts in a)'],
])('from the tenant a, %j acts on %s', (sql, targets) => {
  expect(targetsOfSql(sql, 'a', ['a', 'Acme']).join(', ')).toBe(targets);
});

test('rows that are left unparsed are the texts of the rows', () => {
  fc.assert(
    fc.property(fc.array(fc.jsonValue({ stringUnit: 'binary' })), (rows) => {
      const reply = parseJson(JSON.stringify({ rows, last: { rows: [true] } }), 'rows');
      expect(reply.get('rows')).toEqual(rows.map((row) => JSON.stringify(row)));
      expect(reply.get('last').get('rows')).toEqual([true]);
    }),
  );
});

test('a JSON request is asked about unless it is known only to read or add', () => {
  const requests = [{ mode: 'find' }, { mode: 'insert', if_not_exists: true }, { mode: 'insert' }, { mode: 'batch' }];
  const risks = requests.map((request) => riskOfRequest(parseJson(JSON.stringify(request))));
  expect(risks).toEqual([undefined, undefined, 'insert', 'batch']);
});

test("rates and percentiles are of the time between two readings, without the monitor's own requests", () => {
  const reading = (uptime: number, counts: number[], errors: number) =>
    readMetrics(
      [
        `shard_db_uptime_seconds ${uptime}`,
        `shardwell_request_errors_total{mode="get",code="not_found"} ${errors}`,
        ...['get', 'stats'].flatMap((mode) =>
          ['0.001', '0.01', '+Inf'].map(
            (bound, place) =>
              `shardwell_request_duration_seconds_bucket{le="${bound}",mode="${mode}"} ${counts[place]}`,
          ),
        ),
      ].join('\n'),
    );
  const [first, second] = [reading(10, [5, 5, 5], 1), reading(12, [105, 195, 205], 5)];
  expect(sampleBetween(first, second)).toEqual({ requestsPerSecond: 100, errorsPerSecond: 2, medianMs: 1, p99Ms: 10 });
  expect(sampleBetween(first, reading(11, [5, 5, 5], 1))).toMatchObject({ requestsPerSecond: 0, medianMs: null });
  expect(sampleBetween(second, first)).toEqual(GAP);
});
