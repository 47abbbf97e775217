/** The parts of the console that need no browser. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseJson, printIndented, printJson } from '../../src/console/api/json.js';
import { GAP, readMetrics, sampleBetween } from '../../src/console/monitor/samples.js';
import { riskOfRequest, riskOfSql } from '../../src/console/query/risks.js';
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
