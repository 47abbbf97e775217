-- One statement to a line. Both servers must accept it, and give the same result.

-- Names of columns
SELECT (SELECT max(n) FROM items), (SELECT 1 AS one), (SELECT 1), EXISTS (SELECT 1), 1 IN (SELECT 1), (VALUES (1))
SELECT (SELECT max(n) FROM items)::text, (SELECT * FROM (SELECT 1 AS deep) q), (SELECT 1 AS a UNION SELECT 1 AS b)
SELECT nullif(n, 1), CASE WHEN b THEN 1 ELSE n END, CASE WHEN b THEN n END, (CASE WHEN b THEN n END)::text FROM items
SELECT '1'::int::text, coalesce(1, 2)::text, greatest(1, 2)::text, (ARRAY[1, 2])[1], -n, n::numeric, true::text FROM items

-- Subqueries
SELECT id FROM items WHERE (n, m) IN (SELECT n, m FROM heap)
SELECT id, (n, m) NOT IN (SELECT n, m FROM heap), (n, s) < ALL (SELECT n, s FROM heap WHERE n > 5) FROM items
SELECT (1, NULL) IN (SELECT id, n FROM vacant), (1, NULL) IN (SELECT 2, 'a'), (1, 2.0) IN (SELECT 1.0, 2)
SELECT n + 1, (n + 1, count(*)) IN (SELECT n, m FROM heap) FROM items GROUP BY n + 1
SELECT n, (SELECT count(*) FROM heap h WHERE h.n < max(i.m)) FROM items i GROUP BY n
SELECT (SELECT max(i.id)) FROM items i
SELECT n FROM items i GROUP BY n HAVING EXISTS (SELECT 1 FROM heap h WHERE h.m = min(i.m))
SELECT (SELECT count(*) FILTER (WHERE i.b)) FROM items i
SELECT (SELECT sum(h.n + i.n) FROM heap h) FROM items i
SELECT (SELECT count(*) FROM heap h WHERE h.n = i.n), count(*) FROM items i GROUP BY 1
SELECT (SELECT count(*) FROM heap h WHERE h.n = i.n), count(*) FROM items i GROUP BY (SELECT count(*) FROM heap h WHERE h.n = i.n)
SELECT DISTINCT (SELECT max(m) FROM heap h WHERE h.n = i.n) FROM items i ORDER BY (SELECT max(m) FROM heap h WHERE h.n = i.n)
SELECT id FROM items WHERE EXISTS (SELECT 1 / 0 FROM heap)
SELECT id, (SELECT id FROM items j WHERE j.id >= 0 ORDER BY id LIMIT 1 OFFSET i.id + 1) FROM items i
SELECT id, (SELECT count(*) FROM events e WHERE e.ref = i.id), (SELECT max(n) FROM log l WHERE l.ref = i.n) FROM items i
SELECT count(*) FROM events e WHERE NOT EXISTS (SELECT 1 FROM log l WHERE l.ref = e.ref AND l.n > e.n)
SELECT count(*) FROM log l WHERE l.n > (SELECT avg(n) FROM events e WHERE e.ref = l.ref)
SELECT count(*) FROM events WHERE (ref, n) IN (SELECT ref, n FROM log)
SELECT id FROM items WHERE n IN (SELECT NULL::int) OR n IN (VALUES (1), (2)) OR n IN ((SELECT 3), (SELECT 4))
SELECT array_to_string(ARRAY(SELECT id FROM items ORDER BY id DESC LIMIT 3), ',')
SELECT CASE WHEN id < -5 THEN (SELECT id FROM items) ELSE 1 END FROM items
SELECT id, (WITH w AS (SELECT n FROM heap WHERE n < i.n) SELECT count(*) FROM w a, w b) FROM items i
SELECT id, (WITH RECURSIVE r (x) AS (SELECT 0 UNION ALL SELECT x + 1 FROM r WHERE x < i.n) SELECT sum(x) FROM r) FROM items i

-- Joins
SELECT * FROM (SELECT 1 AS x) a JOIN (SELECT 1.0 AS x) b USING (x)
SELECT x / 2 FROM (SELECT 1 AS x) a LEFT JOIN (SELECT 1.0 AS x) b USING (x)
SELECT * FROM items NATURAL JOIN words
SELECT * FROM items FULL JOIN heap USING (n) FULL JOIN pairs USING (n)
SELECT n, count(*) FROM items FULL JOIN heap USING (n) GROUP BY n
SELECT n, count(*) FROM items JOIN heap USING (n) GROUP BY items.n
SELECT j.* FROM (items JOIN words USING (n, b)) j
SELECT i.id, h.m, w.code FROM items i LEFT JOIN (heap h JOIN words w ON w.n = h.n) ON h.m = i.m
SELECT i.id, h.m, w.code FROM items i JOIN heap h LEFT JOIN words w ON w.n = h.n ON h.m = i.m
SELECT i.id, q.one FROM items i LEFT JOIN (SELECT 1 AS one, n FROM heap) q ON q.n = i.n WHERE q.one IS NULL
SELECT i.id, g FROM items i, generate_series(1, i.n) g
SELECT i.id, g.x FROM items i LEFT JOIN generate_series(1, i.n) AS g (x) ON x > 7
SELECT * FROM vacant a FULL JOIN vacant b ON true
SELECT count(*) FROM items a FULL JOIN heap b ON false
SELECT i.id, e.id FROM items i, LATERAL (SELECT id FROM events WHERE ref = i.id ORDER BY id DESC LIMIT 2) e
SELECT count(*), sum(l.n) FROM events e JOIN log l USING (ref) JOIN items i ON i.id = e.n

-- Groups
SELECT count(*), sum(n), min(s), avg(price), bool_and(true), string_agg(s, ',') FROM vacant
SELECT 1 FROM vacant HAVING true
SELECT count(*) FROM items HAVING false
SELECT count(*) FROM vacant GROUP BY n
SELECT id, s, (SELECT count(*) FROM heap h WHERE h.n = i.n) FROM items i GROUP BY id
SELECT * FROM items GROUP BY id
SELECT n % 2 AS parity, count(*) FROM items GROUP BY parity ORDER BY count(*), 1 NULLS LAST -- ordered
SELECT n + 1 AS n, count(*) FROM items GROUP BY n
SELECT (n + 1) * 1.5, (n + 1)::float8, n + 1 + 2 FROM items GROUP BY n + 1
SELECT 'a', NULL AS b, 1.5, count(*) FROM items GROUP BY 1, 2, 3
SELECT s || 'x', upper(s) = 'A', s::varchar(1) FROM items GROUP BY s
SELECT count(1), count(NULL), count('a'), max('a'), count(DISTINCT n), sum(DISTINCT n) FROM items
SELECT string_agg(DISTINCT s, ',') FROM items
SELECT array_to_string(array_agg(DISTINCT n), ',') FROM items
SELECT round(stddev(n), 6), round(var_pop(price), 6), round(stddev_pop(f)::numeric, 6) FROM items
SELECT n, CAST(sum(count(*)) OVER (ORDER BY n NULLS FIRST) AS bigint), rank() OVER (ORDER BY count(*)) FROM items GROUP BY n
SELECT DISTINCT count(*) FROM items GROUP BY n ORDER BY count(*) DESC -- ordered
SELECT 1 FROM items ORDER BY count(*)

-- Order
SELECT id AS n, n AS id FROM items ORDER BY n DESC -- ordered
SELECT -id AS id FROM items ORDER BY id + 0 -- ordered
SELECT id, id FROM items ORDER BY id LIMIT ALL OFFSET NULL -- ordered
SELECT id FROM items ORDER BY id LIMIT NULL OFFSET 20 -- ordered
SELECT id FROM items ORDER BY id LIMIT (SELECT count(*) FROM words) OFFSET '2' -- ordered
SELECT id FROM items ORDER BY id FETCH FIRST ROW ONLY
SELECT id FROM items ORDER BY id LIMIT 9223372036854775807 OFFSET 9223372036854775807
SELECT DISTINCT ON (n) n FROM items
SELECT DISTINCT n + 1 FROM items ORDER BY n + 1 NULLS LAST -- ordered
SELECT id FROM events ORDER BY id DESC OFFSET 3000 -- ordered
SELECT * FROM (SELECT id, n FROM items ORDER BY id LIMIT 5) q WHERE n > 2
(SELECT id FROM items ORDER BY id DESC) LIMIT 2

-- Sets and WITH
SELECT NULL UNION SELECT 1 UNION SELECT 2.5 UNION SELECT '3'
SELECT 'a' UNION SELECT NULL ORDER BY 1 NULLS LAST -- ordered
SELECT n FROM items UNION SELECT f FROM heap INTERSECT SELECT m FROM heap EXCEPT ALL SELECT 1
SELECT d FROM items UNION SELECT ts FROM heap
VALUES (2, 'b'), (1.5, NULL) ORDER BY column1 LIMIT 1
TABLE words
WITH items AS (SELECT id + 1 AS id FROM items) SELECT * FROM items
WITH a AS (SELECT 1 AS x) SELECT * FROM (WITH a AS (SELECT x + 1 AS x FROM a) SELECT * FROM a) q, a
WITH a (x) AS MATERIALIZED (SELECT n, m FROM heap), b AS (SELECT * FROM a) SELECT * FROM b, b c WHERE b.x = c.m
WITH r AS (SELECT random() AS x) SELECT count(DISTINCT (SELECT x FROM r WHERE id > -5)) FROM items
WITH RECURSIVE r (x) AS (SELECT 1 UNION ALL SELECT x + 1 FROM r) SELECT * FROM r LIMIT 5
WITH RECURSIVE r (x) AS (VALUES (1) UNION SELECT (x * 2) % 7 FROM r) SELECT * FROM r a JOIN r b USING (x)
WITH RECURSIVE r (x, path) AS (SELECT 1, 'a' UNION ALL SELECT x + 1, path || x FROM r WHERE x < 4) SELECT * FROM r
WITH RECURSIVE r (x) AS (SELECT 1 UNION SELECT 5 UNION SELECT x + 1 FROM r WHERE x < 7) SELECT * FROM r
WITH RECURSIVE r (x, up) AS (SELECT 1, NULL::int UNION ALL SELECT x + 1, x FROM r WHERE x < 3) SELECT * FROM r

-- Windows
SELECT id, sum(n) OVER w, count(*) OVER (w ROWS 1 PRECEDING) FROM items WINDOW w AS (PARTITION BY b ORDER BY id)
SELECT id, sum(n) OVER v FROM items WINDOW w AS (PARTITION BY b), v AS (w ORDER BY id)
SELECT id FROM items ORDER BY row_number() OVER (ORDER BY id DESC) LIMIT 3 -- ordered
SELECT DISTINCT b, count(*) OVER (PARTITION BY b) FROM items
SELECT * FROM (SELECT id, rank() OVER (ORDER BY id) AS r FROM items) q WHERE id > 10
SELECT id, lag(s, 1, 'none') OVER (ORDER BY id), lead(id, n) OVER (ORDER BY id), lag(id, NULL) OVER (ORDER BY id) FROM items
SELECT id, string_agg(s, ',') OVER (ORDER BY id ROWS BETWEEN 1 PRECEDING AND 1 FOLLOWING) FROM items
SELECT id, count(*) OVER (ORDER BY big RANGE BETWEEN 5 PRECEDING AND 5 FOLLOWING) FROM items
SELECT id, sum(n) OVER (ORDER BY id ROWS BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING) FROM events WHERE id < 1500
SELECT id, sum((SELECT max(m) FROM heap h WHERE h.n = i.n)) OVER (ORDER BY (SELECT i.id)) FROM items i

-- Expressions
SELECT NULL = NULL, NULL IS NULL, NULL IN (1), 1 IN (1, NULL), 1 NOT IN (2, NULL), NULL AND false, NOT NULL, NULL || 'a'
SELECT 'a' < 'B', '10' < '9', 10 < '9', '1' + 1, 't' AND true, 'a' IN ('a', 'b'), coalesce(NULL, NULL), nullif(NULL, 1)
SELECT -9223372036854775808, 9223372036854775808, 1e3, 1.50e1, .5, 5., -0.0, 2 ^ 3 ^ 2, -2 ^ 2, 7 / 2 * 2.0, 1 / 3.0
SELECT id, s LIKE 'a!%' ESCAPE '!', s NOT ILIKE 'A#_%' ESCAPE '#', s LIKE 'a\' ESCAPE '', s LIKE NULL FROM items
SELECT id, n = ANY ('{1,2,NULL}'), n <> ALL ('{}'), n = ANY (NULL::int[]), s = ANY ('{a,ab}') FROM items
SELECT id FROM items WHERE n <> 0 AND 10 / n > 1
SELECT CASE WHEN n = 0 THEN 0 ELSE 10 / n END, coalesce(id, 1 / (id - id)) FROM items
SELECT id FROM items WHERE n ISNULL OR m NOTNULL AND NULL
SELECT count(*) FROM events WHERE n < 99999999999999999999 AND m > -1e30 AND price < 1e25 AND big <> 0.5 AND f <> 0.1
SELECT count(*) FROM events WHERE big = 9007199254740993::float8
SELECT count(*) FROM events WHERE price = 1.005 OR n IN (1.5, 2.0) OR d = timestamp '2024-01-05 00:00:01'
SELECT count(*) FROM lines WHERE code < repeat('a', 200) AND v <> repeat('b', 300)
SELECT count(*) FROM events WHERE f = -0.0::float8 OR -f = 0
SELECT 0.1::float8 + 0.2, 0.1::float8::numeric
SELECT ' 12 '::int, '1e2'::numeric, ' t '::boolean, 2::boolean, 1.5::text, 'abc'::varchar(2), 12.345::numeric(4, 2)
SELECT trim(BOTH 'a' FROM 'aba'), trim(LEADING FROM ' a '), substring('hello' FROM 'l+'), substring('hello' FOR 2)
SELECT concat(1.50, NULL, date '2024-01-02'), 'a' || true, 'a' || 1.50, 1 || 'a'
SELECT extract(year FROM d), extract(epoch FROM d), date_part('month', d), d + 1, d - '2024-01-01' FROM items
SELECT extract(second FROM ts), extract(epoch FROM ts), extract(day FROM ts - timestamp '2024-01-01'), ts::date FROM heap
SELECT round(2.5), round(2.5::float8), round(5, 1), abs(-5), mod(-7, 2), power(2, 3), sqrt(16)
SELECT DISTINCT 'a', n FROM items ORDER BY 1, 2 NULLS FIRST -- ordered
