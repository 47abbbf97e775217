-- One statement to a line. Both servers must refuse it.
SELECT n FROM items, heap
SELECT n, count(*) FROM items
SELECT m FROM items GROUP BY n
SELECT n FROM items GROUP BY n ORDER BY m
SELECT n FROM items GROUP BY n HAVING m > 1
SELECT n FROM items GROUP BY n + 1
SELECT (SELECT i.m) FROM items i GROUP BY n
SELECT id, (SELECT max(i.n)) FROM items i
SELECT id FROM items WHERE count(*) > 1
SELECT id FROM items i WHERE n = (SELECT max(i.n) FROM heap)
SELECT (SELECT 1 FROM heap h WHERE max(h.n + i.n) > 1) FROM items i
SELECT sum(count(*)) FROM items
SELECT sum((SELECT max(i.n))) FROM items i
SELECT sum(rank() OVER ()) FROM items
SELECT count(*) FROM items GROUP BY 1
SELECT string_agg(DISTINCT s, ',' ORDER BY n) FROM items
SELECT id FROM items WHERE rank() OVER () = 1
SELECT sum(n) OVER (ORDER BY id ROWS -1 PRECEDING) FROM items
SELECT sum(n) OVER (ORDER BY id RANGE -1 PRECEDING) FROM items
SELECT sum(n) OVER (ORDER BY s RANGE 1 PRECEDING) FROM items
SELECT sum(n) OVER (GROUPS 1 PRECEDING) FROM items
SELECT sum(n) OVER (w ORDER BY id) FROM items WINDOW w AS (ROWS 1 PRECEDING)
SELECT sum(n) OVER w FROM items WINDOW w AS (), w AS (ORDER BY id)
SELECT ntile(0) OVER () FROM items
SELECT DISTINCT n FROM items ORDER BY m
SELECT DISTINCT ON (n) n, m FROM items ORDER BY m
SELECT n FROM items ORDER BY 2
SELECT n AS x, m AS x FROM items ORDER BY x
SELECT n FROM items UNION SELECT n FROM heap ORDER BY m
SELECT n FROM items UNION SELECT s FROM heap
SELECT n, m FROM items UNION SELECT n FROM heap
SELECT n FROM items LIMIT -1
SELECT n FROM items OFFSET -1
SELECT n FROM items LIMIT n
SELECT (SELECT id FROM items)
SELECT (SELECT id, n FROM items LIMIT 1)
SELECT 1 IN (SELECT id, n FROM items)
SELECT (1, 2) IN (SELECT id FROM items)
SELECT (1, 2) = (SELECT id, id FROM items)
SELECT items.id FROM items i
SELECT 1 FROM items, items
SELECT 1 FROM items i, (SELECT i.n) q
SELECT 1 FROM items i, heap h JOIN words w ON w.n = i.n
SELECT 1 FROM items JOIN heap USING (id)
SELECT 1 FROM items JOIN heap USING (n, n)
SELECT 1 FROM items JOIN heap ON true JOIN words USING (n)
SELECT x FROM (SELECT 1 AS x, 2 AS x) q
SELECT id FROM items WHERE n
SELECT id FROM items WHERE n = s
SELECT id FROM items WHERE n = 'x'
SELECT id FROM items WHERE d = '2024-02-30'
SELECT CASE WHEN b THEN n ELSE s END FROM items
SELECT sum(s) FROM items
SELECT 1 / 0
SELECT 1.0 % 0
SELECT 1::float8 / 0
SELECT 9223372036854775807 + 1
SELECT 1e308::float8 * 10
SELECT 'x'::int
SELECT 1000::numeric(4, 2)
SELECT 3000000000::integer
SELECT 40000::smallint
SELECT 1e19::bigint
SELECT substr('a', 1, -1)
WITH RECURSIVE r (x) AS (SELECT 1 UNION ALL SELECT x + 0.5 FROM r WHERE x < 2) SELECT * FROM r
WITH RECURSIVE r (x) AS (SELECT x FROM r UNION ALL SELECT 1) SELECT * FROM r
WITH RECURSIVE r (x) AS (SELECT 1 UNION ALL SELECT max(x) FROM r) SELECT * FROM r LIMIT 3
WITH RECURSIVE a AS (SELECT * FROM b), b AS (SELECT * FROM a) SELECT * FROM a
WITH a AS (SELECT * FROM b), b AS (SELECT 1) SELECT * FROM a
