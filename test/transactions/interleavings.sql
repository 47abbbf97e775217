-- Each case starts with the tables below, and with a, b and c in transactions of the level that is being tried; x is in
-- none. A line "! levels: reason" names the levels at which the transcript differs from PostgreSQL's.
CREATE TABLE t (id INT PRIMARY KEY, n INT, u TEXT UNIQUE); INSERT INTO t VALUES (1, 10, 'one'), (2, 20, 'two'), (3, 30, 'three');
CREATE TABLE child (id INT PRIMARY KEY, parent INT REFERENCES t (id));
CREATE TABLE part (id INT PRIMARY KEY, parent INT REFERENCES t (id) ON DELETE CASCADE);

## increments of one row, first come first served
a: UPDATE t SET n = n + 1 WHERE id = 1
b: UPDATE t SET n = n * 2 WHERE id = 1
a: COMMIT
c: UPDATE t SET n = n - 5 WHERE id = 1
b: COMMIT
c: COMMIT

## the holder rolls back
a: UPDATE t SET n = 11 WHERE id = 1
b: UPDATE t SET n = n + 100 WHERE id = 1
a: ROLLBACK
b: COMMIT

## a statement outside any transaction waits too
a: UPDATE t SET n = 11 WHERE id = 1
x: UPDATE t SET n = n + 100 WHERE id = 1
b: SELECT n FROM t WHERE id = 1
a: COMMIT

## the waiter judges the row again
a: UPDATE t SET n = 0 WHERE id = 2
b: UPDATE t SET n = n - 15 WHERE id = 2 AND n >= 15
a: COMMIT
b: COMMIT

## the row is deleted meanwhile
a: DELETE FROM t WHERE id = 1
b: UPDATE t SET n = 5 WHERE id = 1
a: COMMIT
b: COMMIT

## another row comes to match meanwhile
! read committed: the statement starts over, and so sees the row
a: UPDATE t SET n = n + 10 WHERE true
b: DELETE FROM t WHERE n = 20
a: COMMIT
b: COMMIT

## a change that was committed before the statement
x: UPDATE t SET n = 12 WHERE id = 1
a: UPDATE t SET n = n + 1 WHERE id = 1
a: COMMIT

## a deadlock
a: UPDATE t SET n = 11 WHERE id = 1
b: UPDATE t SET n = 22 WHERE id = 2
a: UPDATE t SET n = 12 WHERE id = 2
b: UPDATE t SET n = 21 WHERE id = 1
a: COMMIT
b: ROLLBACK

## a deadlock of three
a: SELECT n FROM t WHERE id = 1 FOR UPDATE
b: SELECT n FROM t WHERE id = 2 FOR UPDATE
c: SELECT n FROM t WHERE id = 3 FOR UPDATE
a: SELECT n FROM t WHERE id = 2 FOR UPDATE
b: SELECT n FROM t WHERE id = 3 FOR UPDATE
c: SELECT n FROM t WHERE id = 1 FOR UPDATE
b: COMMIT
a: COMMIT

## two sharers both want to write
a: SELECT n FROM t WHERE id = 1 FOR SHARE
b: SELECT n FROM t WHERE id = 1 FOR SHARE
a: UPDATE t SET n = 11 WHERE id = 1
b: UPDATE t SET n = 12 WHERE id = 1
a: COMMIT

## the four modes
a: SELECT id FROM t WHERE id = 1 FOR KEY SHARE
b: SELECT id FROM t WHERE id = 1 FOR NO KEY UPDATE NOWAIT
x: SELECT id FROM t WHERE id = 1 FOR KEY SHARE NOWAIT
x: SELECT id FROM t WHERE id = 1 FOR SHARE NOWAIT
b: COMMIT
x: SELECT id FROM t WHERE id = 1 FOR SHARE NOWAIT
x: SELECT id FROM t WHERE id = 1 FOR UPDATE NOWAIT
x: UPDATE t SET n = 1 WHERE id = 1
x: UPDATE t SET u = 'uno' WHERE id = 1
a: COMMIT

## FOR UPDATE gives the row as its holder has left it
a: UPDATE t SET n = 11 WHERE id = 1
b: SELECT n FROM t WHERE id = 1 FOR UPDATE
a: COMMIT
b: COMMIT

## a lock that only guards other rows
a: SELECT id FROM t WHERE id = 1 FOR UPDATE
a: UPDATE t SET n = 21 WHERE id = 2
b: SELECT id FROM t WHERE id = 1 FOR UPDATE
a: COMMIT
b: SELECT n FROM t WHERE id = 2

## SKIP LOCKED
a: SELECT id FROM t ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED
b: SELECT id FROM t ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED
c: SELECT id FROM t ORDER BY id FOR UPDATE SKIP LOCKED
x: SELECT id FROM t FOR UPDATE SKIP LOCKED
a: ROLLBACK
x: UPDATE t SET n = 0 WHERE id = (SELECT id FROM t ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED) RETURNING id

## a limit locks no more than it gives, and an offset what it passes
a: SELECT id FROM t ORDER BY n DESC LIMIT 1 OFFSET 1 FOR UPDATE
x: SELECT id FROM t ORDER BY id FOR UPDATE SKIP LOCKED

## a join locks the tables that it names
x: INSERT INTO child VALUES (1, 1)
a: COMMIT
a: BEGIN
a: SELECT t.id FROM t JOIN child c ON c.parent = t.id FOR UPDATE OF c
x: SELECT id FROM t WHERE id = 1 FOR UPDATE NOWAIT
x: SELECT id FROM child FOR UPDATE NOWAIT

## locks that are refused
x: SELECT count(*) FROM t FOR UPDATE
x: SELECT DISTINCT n FROM t FOR UPDATE
x: SELECT id FROM t UNION SELECT 1 FOR UPDATE
x: SELECT id FROM t FOR UPDATE OF other

## a savepoint gives back its locks
a: UPDATE t SET n = 11 WHERE id = 1
a: SAVEPOINT s
a: UPDATE t SET n = 21 WHERE id = 2
b: UPDATE t SET n = 22 WHERE id = 2
a: ROLLBACK TO SAVEPOINT s
x: SELECT id FROM t WHERE id = 1 FOR UPDATE NOWAIT
b: COMMIT
a: COMMIT

## a failure gives back the locks at once
a: UPDATE t SET n = 11 WHERE id = 1
b: UPDATE t SET n = n + 2 WHERE id = 1
a: SELECT 1 / 0
b: COMMIT

## lock_timeout
a: UPDATE t SET n = 11 WHERE id = 1
b: SET LOCAL lock_timeout = '1ms'
b: UPDATE t SET n = 12 WHERE id = 1
b: ROLLBACK

## one key inserted twice
! repeatable read, serializable: a key that was taken after the snapshot is a conflict, which may be retried
a: INSERT INTO t VALUES (4, 1, 'four')
b: INSERT INTO t VALUES (4, 2, 'vier')
a: COMMIT
b: ROLLBACK

## one unique value inserted twice
! repeatable read, serializable: a value that was taken after the snapshot is a conflict, which may be retried
a: INSERT INTO t VALUES (4, 1, 'four')
b: INSERT INTO t VALUES (5, 2, 'four')
a: COMMIT
b: ROLLBACK

## the first of two inserts is rolled back
a: INSERT INTO t VALUES (4, 1, 'four')
b: INSERT INTO t VALUES (5, 2, 'four')
a: ROLLBACK
b: COMMIT

## a value that is about to be given up
! serializable: any change to what it has read is a conflict, though a serial order exists
a: DELETE FROM t WHERE id = 1
b: INSERT INTO t VALUES (4, 1, 'one')
a: COMMIT
b: COMMIT

## upserts by key
a: INSERT INTO t VALUES (4, 1, NULL) ON CONFLICT (id) DO UPDATE SET n = t.n + 1
b: INSERT INTO t VALUES (4, 1, NULL) ON CONFLICT (id) DO UPDATE SET n = t.n + 1
a: COMMIT
b: COMMIT

## upserts by a unique value
a: INSERT INTO t VALUES (4, 1, 'four') ON CONFLICT (u) DO UPDATE SET n = t.n + 1
b: INSERT INTO t VALUES (5, 1, 'four') ON CONFLICT (u) DO UPDATE SET n = t.n + 1
a: COMMIT
b: COMMIT

## a child does not hold up a change to its parent
a: INSERT INTO child VALUES (1, 1)
x: UPDATE t SET n = 11 WHERE id = 1
b: INSERT INTO child VALUES (2, 1)
a: COMMIT
b: COMMIT

## a parent is deleted beside a new child
a: INSERT INTO child VALUES (1, 1)
b: DELETE FROM t WHERE id = 1
a: COMMIT
b: ROLLBACK

## a child is inserted beside the delete of its parent
! repeatable read, serializable: the constraint is judged on the newest state
a: DELETE FROM t WHERE id = 1
b: INSERT INTO child VALUES (1, 1)
a: COMMIT
b: ROLLBACK

## a cascade reaches a child that it has waited for
a: INSERT INTO part VALUES (1, 1)
b: DELETE FROM t WHERE id = 1
a: COMMIT
b: COMMIT

## write skew
a: SELECT sum(n) FROM t
b: SELECT sum(n) FROM t
a: UPDATE t SET n = -40 WHERE id = 1
b: UPDATE t SET n = -30 WHERE id = 2
a: COMMIT
b: COMMIT

## a limit has read only as far as it went
a: SELECT id FROM t WHERE n > 0 ORDER BY id LIMIT 1
x: INSERT INTO t VALUES (9, 90, 'nine')
a: UPDATE t SET n = 0 WHERE id = 1
a: COMMIT

## a row before the end of a limit
! serializable: any change to what it has read is a conflict, though a serial order exists
a: SELECT id FROM t WHERE n > 0 ORDER BY id LIMIT 1
x: INSERT INTO t VALUES (0, 5, 'zero')
a: UPDATE t SET n = 0 WHERE id = 1
a: COMMIT

## advisory locks of a transaction
a: SELECT pg_advisory_xact_lock(1)
b: SELECT pg_try_advisory_xact_lock(1), pg_try_advisory_xact_lock(0, 1), pg_try_advisory_xact_lock(2)
a: UPDATE t SET n = 11 WHERE id = 1
b: SELECT pg_advisory_xact_lock(1)
a: COMMIT
b: SELECT n FROM t WHERE id = 1
x: SELECT pg_try_advisory_xact_lock(2)
b: COMMIT
x: SELECT pg_try_advisory_xact_lock(2)
c: SELECT pg_try_advisory_xact_lock(2)

## advisory locks of a session
a: SELECT pg_advisory_lock(1), pg_advisory_lock(1), pg_advisory_lock_shared(2)
a: ROLLBACK
x: SELECT pg_try_advisory_lock_shared(2), pg_try_advisory_lock(2), pg_advisory_unlock_shared(2)
x: SELECT pg_advisory_lock(1)
a: SELECT pg_advisory_unlock(1)
a: SELECT pg_advisory_unlock(1)
a: SELECT pg_advisory_unlock(1), pg_advisory_unlock(2)
a: SELECT pg_advisory_unlock_all()
x: SELECT pg_try_advisory_lock(2)

## a deadlock through an advisory lock
a: SELECT pg_advisory_xact_lock(1)
b: UPDATE t SET n = 11 WHERE id = 1
a: UPDATE t SET n = 12 WHERE id = 1
b: SELECT pg_advisory_xact_lock(1)
a: COMMIT
