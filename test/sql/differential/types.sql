-- Run in order. PostgreSQL and Shardwell both refuse the statements that say so, and agree on the others.

-- Microseconds, also in years whose count of them is beyond 2^53.
CREATE TABLE moments (id int PRIMARY KEY, ts timestamp UNIQUE, t time, i interval)
INSERT INTO moments VALUES (1, '2026-01-31 23:59:59.999999', '23:59:59.999999', '1.000001 seconds'), (2, '2026-01-31 23:59:59.999998', '00:00:00.000001', '-0.000001 seconds')
INSERT INTO moments VALUES (3, '0001-01-01 00:00:00.000001', '12:00', '1 mon -1 us'), (4, '9999-12-31 23:59:59.999999', '12:00:00.5', '3000000:00:00.000001'), (5, '1969-12-31 23:59:59.999999', '01:02:03.000004', '30 days')
INSERT INTO moments VALUES (6, '9999-12-31 23:59:59.999998', '12:00:00.499999', '-2 years 0.000999 seconds')
INSERT INTO moments (id, ts) VALUES (7, '9999-12-31 23:59:59.999999') -- refused
SELECT id, ts, t, extract(epoch FROM i) FROM moments ORDER BY ts
SELECT id FROM moments ORDER BY ts DESC LIMIT 2
SELECT id FROM moments ORDER BY t, id
SELECT id FROM moments ORDER BY i, id
SELECT id FROM moments WHERE ts > '9999-12-31 23:59:59.999998' OR ts = '2026-01-31 23:59:59.999998' OR t < '00:00:00.000002'
SELECT id FROM moments WHERE i = '1 mon' OR i < '0'
SELECT id FROM moments WHERE i > '29 days 23:59:59.999998' AND i <= '720 hours'
SELECT min(ts), max(ts), min(t), max(t), count(DISTINCT ts), extract(epoch FROM sum(i)), extract(epoch FROM avg(i)) FROM moments
SELECT ts, count(*) FROM moments GROUP BY ts
SELECT id, extract(microseconds FROM ts), extract(milliseconds FROM t), extract(second FROM i), extract(hour FROM i), date_trunc('millisecond', ts), date_trunc('second', ts), ts::date, ts::time FROM moments
SELECT id, to_char(ts, 'YYYY-MM-DD HH24:MI:SS MS US'), extract(epoch FROM ts - timestamp '2000-01-01'), t + i, ts - interval '1 us' FROM moments
SELECT ts + i, extract(epoch FROM ts), extract(epoch FROM age(ts, timestamp '2020-02-29 01:00:00.000002')) FROM moments WHERE id IN (1, 2, 5)
SELECT extract(epoch FROM interval '1 second' / 3), extract(epoch FROM interval '5 us' / 2), extract(epoch FROM interval '1 mon 1 day' * 0.123456789), extract(epoch FROM interval 'PT1.000002S')
SELECT make_time(1, 2, 3.000004), make_timestamp(2026, 1, 2, 3, 4, 5.678901), to_timestamp(1769857200.123456), to_timestamp('2026-01-02 03:04:05.000067', 'YYYY-MM-DD HH24:MI:SS.US')
SELECT g FROM generate_series(timestamp '2300-01-01', timestamp '2300-01-01 00:00:00.000003', interval '1 us') g

-- Casts round.
SELECT id, ts::timestamp(0), ts::timestamp(2), ts::timestamptz(5) FROM moments WHERE id IN (1, 2, 3, 5)
SELECT id, t::time(0), t::time(3) FROM moments WHERE id > 1
SELECT '2026-01-01 10:00:00.5'::timestamp(0), '1990-01-01 10:00:00.5'::timestamp(0), '2026-01-01 10:00:00.1234567'::timestamp, '10:00:00.9999996'::time
SELECT 1.23456789::real, 16777217::real, '0.1'::real, (1 / 3.0)::float4, 1.23456789::real = 1.2345679::real
SELECT 1e39::real -- refused
SELECT 1e-46::real -- refused
SELECT current_timestamp(0) = now()::timestamptz(0), localtimestamp(1) = localtimestamp::timestamp(1)

-- Decimals of any size keep their digits and their scale.
CREATE TABLE amounts (id int PRIMARY KEY, wide numeric(38,18), free numeric, kind int)
CREATE INDEX ON amounts (wide)
CREATE INDEX ON amounts (free)
INSERT INTO amounts VALUES (1, 99999999999999999999.999999999999999999, 1.50, 1), (2, -99999999999999999999.999999999999999999, -0.000000000000000000000000000001, 1), (3, 0.000000000000000001, 1e40, 2)
INSERT INTO amounts VALUES (4, 0, 0.000, 2), (5, 10, 100.0, 2), (6, -10.5, -10.500, 3), (7, -10.55, 123456789012345678901234567890.123456789, 3), (8, 10, 2.50, 1)
INSERT INTO amounts (id, wide) VALUES (9, 1e20) -- refused
INSERT INTO amounts (id, free) VALUES (9, 'x') -- refused
SELECT * FROM amounts ORDER BY wide, id
SELECT * FROM amounts ORDER BY free DESC LIMIT 5
SELECT id FROM amounts WHERE free = 1.5 OR free IN (100, 0, -10.5) OR wide = 0.0000000000000000010
SELECT id FROM amounts WHERE free > 1.5 AND free <= 100.000
SELECT id FROM amounts WHERE free >= 1.500 AND free < 100
SELECT id FROM amounts WHERE wide > 0.0000000000000000005 AND wide < 1e30 AND free <> 2.5
SELECT id FROM amounts WHERE wide < -10.5 OR wide > free OR free = kind
SELECT kind, sum(wide), avg(wide), min(wide), max(wide), count(wide) FROM amounts GROUP BY kind
SELECT kind, sum(free), avg(free), min(free), max(free), count(free) FROM amounts GROUP BY kind
SELECT sum(wide), avg(wide), max(wide) FROM amounts WHERE id > 100
SELECT wide, count(*) FROM amounts GROUP BY wide
SELECT free, count(*) FROM amounts GROUP BY free
SELECT a.id, b.id FROM amounts a JOIN amounts b ON a.free = b.wide
UPDATE amounts SET free = free * 1.10, wide = wide - 0.000000000000000001 WHERE id IN (1, 5)
UPDATE amounts SET kind = 4 WHERE free = -10.5
SELECT * FROM amounts
CREATE TABLE averages AS SELECT kind, avg(id) AS mean, avg(wide) AS wide, sum(free) AS total, 1 / 3.0 AS third FROM amounts GROUP BY kind
SELECT * FROM averages
CREATE TABLE copies AS SELECT id, ts, ts - interval '1 us' AS earlier, t + interval '1 us' AS later FROM moments
SELECT * FROM copies
CREATE TABLE many AS SELECT g AS id, g / 7.0 AS free, (g / 7.0)::numeric(30,20) AS wide, round(g % 5, g % 3) AS few FROM generate_series(1, 6000) g
SELECT sum(free), avg(free), min(free), sum(wide), max(wide), sum(few), count(DISTINCT few) FROM many
SELECT id, few FROM many WHERE id % 500 = 0
SELECT count(*) FROM many WHERE few = 2
SELECT id, free FROM many ORDER BY free DESC LIMIT 3
ALTER TABLE amounts ALTER wide TYPE numeric(60,30), ALTER kind TYPE numeric
ALTER TABLE averages ALTER wide TYPE numeric
SELECT * FROM amounts WHERE wide >= 10 OR kind = 1.0
SELECT * FROM averages

-- UNIQUE, keys and references agree with =.
CREATE TABLE singles (id int PRIMARY KEY, j jsonb UNIQUE, i interval UNIQUE, n numeric UNIQUE, ns numeric[] UNIQUE, spans interval[] UNIQUE)
INSERT INTO singles VALUES (1, '{"a":1,"b":[1.0,{"x":"é","y":null}]}', '1 day', 1.0, '{1.0,2}', '{1 mon}')
INSERT INTO singles (id, j) VALUES (2, '{"b":[1,{"y":null,"x":"\u00e9"}],"a":10e-1}') -- refused
INSERT INTO singles (id, i) VALUES (2, '24 hours') -- refused
INSERT INTO singles (id, n) VALUES (2, 1.00) -- refused
INSERT INTO singles (id, ns) VALUES (2, '{1,2.00}') -- refused
INSERT INTO singles (id, spans) VALUES (2, '{30 days}') -- refused
INSERT INTO singles (id, n) VALUES (2, 5), (3, 5.0) -- refused
INSERT INTO singles VALUES (2, '{"a":1,"b":[{"x":"é","y":null},1]}', '24:00:00.000001', 1.01, '{2,1}', '{31 days}')
UPDATE singles SET i = '23 hours 60 minutes' WHERE id = 2 -- refused
UPDATE singles SET i = '24 hours', n = 1.000 WHERE id = 1
INSERT INTO singles (id, n) VALUES (3, 1) ON CONFLICT (n) DO UPDATE SET id = 4
INSERT INTO singles (id, j) VALUES (5, '{"b":[1,{"y":null,"x":"é"}],"a":1}') ON CONFLICT DO NOTHING
SELECT id, n, extract(hour FROM i) FROM singles
CREATE TABLE couples (a numeric, b interval, c jsonb, UNIQUE (a, b, c))
INSERT INTO couples VALUES (1.0, '1 day', '[1.0]'), (1.0, '1 day', '[1.5]')
INSERT INTO couples VALUES (1, '24 hours', '[1]') -- refused
CREATE UNIQUE INDEX ON many (few) -- refused
CREATE TABLE parents (n numeric, i interval, PRIMARY KEY (n, i))
CREATE TABLE children (n numeric, i interval, FOREIGN KEY (n, i) REFERENCES parents ON UPDATE CASCADE)
INSERT INTO parents VALUES (1.50, '1 mon')
INSERT INTO parents VALUES (1.5, '30 days') -- refused
INSERT INTO children VALUES (1.500, '720 hours')
INSERT INTO children VALUES (1.51, '720 hours') -- refused
DELETE FROM parents WHERE n = 1.5 -- refused
UPDATE parents SET n = 2.50 WHERE n = 1.5 AND i = '30 days'
SELECT n, extract(month FROM i) FROM children
CREATE TABLE prices (n numeric PRIMARY KEY)
INSERT INTO prices VALUES (0.0), (1.00), (2), (3.000), (4)
ALTER TABLE many ADD FOREIGN KEY (few) REFERENCES prices
SELECT n FROM prices WHERE n = 1 OR n IN (3.0, 2.00)
SELECT n FROM prices WHERE n = 3
