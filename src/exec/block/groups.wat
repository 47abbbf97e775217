;; Numbers the groups of one block, and works out a state for each. $groups has a u16 for each row; nothing is packed.
;; A state is three doubles, as in accumulators.ts: how many values were seen, their sum or extreme, and what rounding
;; has taken from the sum. The loops only take 1 from the first for each NULL; the caller adds the number of rows.
;; As a double, NULL is NaN, which does not equal itself. See rows.wat for the conventions.
(module
  (import "arena" "memory" (memory 1 65536 shared))

  ;; These two number the distinct keys from 1, and return how many there are. $table starts as zeros, and holds each
  ;; key's number as u16. Here a key is its own place there.
  (func (export "numberShorts")
    (param $keys i32) (param $selection i32) (param $count i32) (param $groups i32) (param $table i32) (result i32)
    (local $at i32) (local $bucket i32) (local $group i32) (local $found i32)
    (loop $rows
      (local.set $at (i32.shl (i32.load16_u (local.get $selection)) (i32.const 1)))
      (local.set $bucket
        (i32.add (local.get $table) (i32.shl (i32.load16_u (i32.add (local.get $keys) (local.get $at))) (i32.const 1))))
      (if (i32.eqz (local.tee $group (i32.load16_u (local.get $bucket))))
        (then
          (local.set $group (local.tee $found (i32.add (local.get $found) (i32.const 1))))
          (i32.store16 (local.get $bucket) (local.get $group))))
      (i32.store16 (i32.add (local.get $groups) (local.get $at)) (local.get $group))
      (local.set $selection (i32.add (local.get $selection) (i32.const 2)))
      (br_if $rows (local.tee $count (i32.sub (local.get $count) (i32.const 1)))))
    (local.get $found))

  ;; Keys are told apart by their 64 bits. $table has 2^16 buckets, with open addressing; $known is each group's key.
  (func (export "numberDoubles")
    (param $keys i32) (param $selection i32) (param $count i32) (param $groups i32) (param $table i32)
    (param $known i32) (result i32)
    (local $row i32) (local $key i64) (local $hash i32) (local $bucket i32) (local $group i32) (local $found i32)
    (loop $rows
      (local.set $row (i32.load16_u (local.get $selection)))
      (local.set $key (i64.load (i32.add (local.get $keys) (i32.shl (local.get $row) (i32.const 3)))))
      (local.set $hash
        (i32.wrap_i64
          (i64.shr_u
            (i64.mul
              (i64.xor (local.get $key) (i64.shr_u (local.get $key) (i64.const 32)))
              (i64.const 0x9e3779b97f4a7c15))
            (i64.const 48))))
      (loop $buckets
        (local.set $bucket (i32.add (local.get $table) (i32.shl (local.get $hash) (i32.const 1))))
        (if (i32.eqz (local.tee $group (i32.load16_u (local.get $bucket))))
          (then
            (local.set $group (local.tee $found (i32.add (local.get $found) (i32.const 1))))
            (i32.store16 (local.get $bucket) (local.get $group))
            (i64.store (i32.add (local.get $known) (i32.shl (local.get $group) (i32.const 3))) (local.get $key))))
        (local.set $hash (i32.and (i32.add (local.get $hash) (i32.const 1)) (i32.const 0xffff)))
        (br_if $buckets
          (i64.ne (i64.load (i32.add (local.get $known) (i32.shl (local.get $group) (i32.const 3)))) (local.get $key))))
      (i32.store16 (i32.add (local.get $groups) (i32.shl (local.get $row) (i32.const 1))) (local.get $group))
      (local.set $selection (i32.add (local.get $selection) (i32.const 2)))
      (br_if $rows (local.tee $count (i32.sub (local.get $count) (i32.const 1)))))
    (local.get $found))

  ;; Counts the rows of each group in $sizes, which are i32 and start as zeros. Lists the groups that come up, and the
  ;; first row of each, as u16. Returns how many do.
  (func (export "countByGroup")
    (param $groups i32) (param $selection i32) (param $count i32) (param $sizes i32) (param $firstRows i32)
    (param $found i32) (result i32)
    (local $row i32) (local $group i32) (local $at i32) (local $size i32) (local $listed i32)
    (loop $rows
      (local.set $row (i32.load16_u (local.get $selection)))
      (local.set $group (i32.load16_u (i32.add (local.get $groups) (i32.shl (local.get $row) (i32.const 1)))))
      (local.set $size (i32.load (local.tee $at (i32.add (local.get $sizes) (i32.shl (local.get $group) (i32.const 2))))))
      (i32.store (local.get $at) (i32.add (local.get $size) (i32.const 1)))
      (if (i32.eqz (local.get $size))
        (then
          (i32.store16 (i32.add (local.get $firstRows) (local.get $listed)) (local.get $row))
          (i32.store16 (i32.add (local.get $found) (local.get $listed)) (local.get $group))
          (local.set $listed (i32.add (local.get $listed) (i32.const 2)))))
      (local.set $selection (i32.add (local.get $selection) (i32.const 2)))
      (br_if $rows (local.tee $count (i32.sub (local.get $count) (i32.const 1)))))
    (i32.shr_u (local.get $listed) (i32.const 1)))

  (func (export "startStates") (param $found i32) (param $count i32) (param $states i32) (param $high f64)
    (local $state i32)
    (loop $each
      (local.set $state (i32.add (local.get $states) (i32.mul (i32.load16_u (local.get $found)) (i32.const 24))))
      (f64.store (local.get $state) (f64.const 0))
      (f64.store offset=8 (local.get $state) (local.get $high))
      (f64.store offset=16 (local.get $state) (f64.const 0))
      (local.set $found (i32.add (local.get $found) (i32.const 2)))
      (br_if $each (local.tee $count (i32.sub (local.get $count) (i32.const 1))))))

  ;; A double holds the sum of a block of shorts, or of integers, exactly.
  (func (export "sumShortsByGroup")
    (param $values i32) (param $selection i32) (param $count i32) (param $states i32) (param $groups i32)
    (local $row i32) (local $value i32) (local $state i32)
    (loop $rows
      (local.set $row (i32.load16_u (local.get $selection)))
      (local.set $value (i32.load16_s (i32.add (local.get $values) (i32.shl (local.get $row) (i32.const 1)))))
      (local.set $state
        (i32.add (local.get $states)
          (i32.mul (i32.load16_u (i32.add (local.get $groups) (i32.shl (local.get $row) (i32.const 1)))) (i32.const 24))))
      (if (i32.eq (local.get $value) (i32.const -0x8000))
        (then (f64.store (local.get $state) (f64.sub (f64.load (local.get $state)) (f64.const 1))))
        (else
          (f64.store offset=8 (local.get $state)
            (f64.add (f64.load offset=8 (local.get $state)) (f64.convert_i32_s (local.get $value))))))
      (local.set $selection (i32.add (local.get $selection) (i32.const 2)))
      (br_if $rows (local.tee $count (i32.sub (local.get $count) (i32.const 1))))))

  (func (export "sumIntegersByGroup")
    (param $values i32) (param $selection i32) (param $count i32) (param $states i32) (param $groups i32)
    (local $row i32) (local $value i32) (local $state i32)
    (loop $rows
      (local.set $row (i32.load16_u (local.get $selection)))
      (local.set $value (i32.load (i32.add (local.get $values) (i32.shl (local.get $row) (i32.const 2)))))
      (local.set $state
        (i32.add (local.get $states)
          (i32.mul (i32.load16_u (i32.add (local.get $groups) (i32.shl (local.get $row) (i32.const 1)))) (i32.const 24))))
      (if (i32.eq (local.get $value) (i32.const -0x80000000))
        (then (f64.store (local.get $state) (f64.sub (f64.load (local.get $state)) (f64.const 1))))
        (else
          (f64.store offset=8 (local.get $state)
            (f64.add (f64.load offset=8 (local.get $state)) (f64.convert_i32_s (local.get $value))))))
      (local.set $selection (i32.add (local.get $selection) (i32.const 2)))
      (br_if $rows (local.tee $count (i32.sub (local.get $count) (i32.const 1))))))

  (func (export "sumDoublesByGroup")
    (param $values i32) (param $selection i32) (param $count i32) (param $states i32) (param $groups i32)
    (local $row i32) (local $state i32) (local $value f64) (local $high f64) (local $sum f64) (local $added f64)
    (loop $rows
      (local.set $row (i32.load16_u (local.get $selection)))
      (local.set $value (f64.load (i32.add (local.get $values) (i32.shl (local.get $row) (i32.const 3)))))
      (local.set $state
        (i32.add (local.get $states)
          (i32.mul (i32.load16_u (i32.add (local.get $groups) (i32.shl (local.get $row) (i32.const 1)))) (i32.const 24))))
      (if (f64.eq (local.get $value) (local.get $value))
        (then
          (local.set $high (f64.load offset=8 (local.get $state)))
          (local.set $sum (f64.add (local.get $high) (local.get $value)))
          (local.set $added (f64.sub (local.get $sum) (local.get $high)))
          (f64.store offset=8 (local.get $state) (local.get $sum))
          (f64.store offset=16 (local.get $state)
            (f64.add (f64.load offset=16 (local.get $state))
              (f64.add
                (f64.sub (local.get $high) (f64.sub (local.get $sum) (local.get $added)))
                (f64.sub (local.get $value) (local.get $added))))))
        (else (f64.store (local.get $state) (f64.sub (f64.load (local.get $state)) (f64.const 1)))))
      (local.set $selection (i32.add (local.get $selection) (i32.const 2)))
      (br_if $rows (local.tee $count (i32.sub (local.get $count) (i32.const 1))))))

  ;; $sign is 1 for the greatest and -1 for the least. An extreme starts as the opposite infinity.
  (func (export "extremeByGroup")
    (param $values i32) (param $selection i32) (param $count i32) (param $states i32) (param $groups i32)
    (param $sign f64)
    (local $row i32) (local $state i32) (local $value f64) (local $signs v128)
    (local.set $signs (f64x2.splat (local.get $sign)))
    (loop $rows
      (local.set $row (i32.load16_u (local.get $selection)))
      (local.set $value (f64.load (i32.add (local.get $values) (i32.shl (local.get $row) (i32.const 3)))))
      (local.set $state
        (i32.add (local.get $states)
          (i32.mul (i32.load16_u (i32.add (local.get $groups) (i32.shl (local.get $row) (i32.const 1)))) (i32.const 24))))
      (if (f64.eq (local.get $value) (local.get $value))
        (then
          ;; Only the SIMD maximum takes no branch.
          (v128.store64_lane offset=8 0 (local.get $state)
            (f64x2.mul (local.get $signs)
              (f64x2.pmax
                (f64x2.mul (local.get $signs) (v128.load64_zero offset=8 (local.get $state)))
                (f64x2.mul (local.get $signs) (f64x2.splat (local.get $value)))))))
        (else (f64.store (local.get $state) (f64.sub (f64.load (local.get $state)) (f64.const 1)))))
      (local.set $selection (i32.add (local.get $selection) (i32.const 2)))
      (br_if $rows (local.tee $count (i32.sub (local.get $count) (i32.const 1)))))))
