-- PostgreSQL accepts each of these. Shardwell must refuse it, and not answer something else.
SELECT id FROM items WHERE (n, m) = (SELECT n, m FROM items WHERE id = 3)
SELECT id FROM items WHERE EXISTS (SELECT FROM heap WHERE heap.n = items.n)
SELECT count(*) FROM items GROUP BY ()
SELECT n, m, count(*) FROM items GROUP BY (n, m)
SELECT count(DISTINCT (n, m)) FROM items
SELECT n FROM items WHERE n IS NOT NULL ORDER BY n FETCH FIRST 3 ROWS WITH TIES
SELECT id FROM items ORDER BY (id % 3, id)
WITH RECURSIVE a AS (SELECT x + 1 AS y FROM b), b AS (SELECT 1 AS x) SELECT * FROM a
SELECT id, (n, m) IS NULL, (n, m) IS NOT NULL, (n, m) IS DISTINCT FROM (1, NULL), (n, m) IN ((1, 2), (3, NULL)) FROM items
SELECT id FROM items WHERE (n, m) BETWEEN (1, 5) AND (4, 2)
SELECT id, s LIKE ANY (ARRAY['a%', '%b']), s NOT LIKE ALL (ARRAY['a%', NULL]) FROM items
SELECT overlay('hello' PLACING 'XY' FROM 2 FOR 3), character_length('é'), bit_length('é'), format('%s-%s', 1, 'a')
SELECT gcd(12, 18), lcm(4, 6)
SELECT s COLLATE "C" FROM items ORDER BY s COLLATE "C" NULLS LAST
