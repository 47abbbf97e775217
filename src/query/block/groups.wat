;; Numbers the groups of one block, and works out a state for each. $groups is packed, and u16; keys and values are not
;; packed. A state is three doubles, as in accumulators.ts: how many values were seen, their sum or extreme, and what
;; rounding has taken from the sum. The loops take 1 from the first for each NULL, so it starts as the number of rows.
;; As a double, NULL is NaN, which does not equal itself. See rows.wat for the conventions.
(module
  (import "arena" "memory" (memory 1 65536 shared))

  ;; These two number the distinct keys in the order that they come, note the first row of each, and return how many
  ;; there are. $table starts as zeros, and holds each group's number plus one, as u16. Here a key is its place there.
  (func (export "numberShorts")
    (param $keys i32) (param $selection i32) (param $count i32) (param $groups i32) (param $firstRows i32)
    (param $table i32) (result i32)
    (local $row i32) (local $bucket i32) (local $entry i32) (local $found i32)
    (loop $rows
      (local.set $row (i32.load16_u (local.get $selection)))
      (local.set $bucket
        (i32.add (local.get $table)
          (i32.shl (i32.load16_u (i32.add (local.get $keys) (i32.shl (local.get $row) (i32.const 1)))) (i32.const 1))))
      (if (i32.eqz (local.tee $entry (i32.load16_u (local.get $bucket))))
        (then
          (i32.store16 (i32.add (local.get $firstRows) (i32.shl (local.get $found) (i32.const 1))) (local.get $row))
          (local.set $entry (local.tee $found (i32.add (local.get $found) (i32.const 1))))
          (i32.store16 (local.get $bucket) (local.get $entry))))
      (i32.store16 (local.get $groups) (i32.sub (local.get $entry) (i32.const 1)))
      (local.set $selection (i32.add (local.get $selection) (i32.const 2)))
      (local.set $groups (i32.add (local.get $groups) (i32.const 2)))
      (br_if $rows (local.tee $count (i32.sub (local.get $count) (i32.const 1)))))
    (local.get $found))

  ;; Keys are told apart by their 64 bits. $table has 2^16 buckets, with open addressing; $known is each entry's key.
  (func (export "numberDoubles")
    (param $keys i32) (param $selection i32) (param $count i32) (param $groups i32) (param $firstRows i32)
    (param $table i32) (param $known i32) (result i32)
    (local $row i32) (local $key i64) (local $hash i32) (local $bucket i32) (local $entry i32) (local $found i32)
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
        (if (i32.eqz (local.tee $entry (i32.load16_u (local.get $bucket))))
          (then
            (i32.store16 (i32.add (local.get $firstRows) (i32.shl (local.get $found) (i32.const 1))) (local.get $row))
            (local.set $entry (local.tee $found (i32.add (local.get $found) (i32.const 1))))
            (i32.store16 (local.get $bucket) (local.get $entry))
            (i64.store (i32.add (local.get $known) (i32.shl (local.get $entry) (i32.const 3))) (local.get $key))))
        (local.set $hash (i32.and (i32.add (local.get $hash) (i32.const 1)) (i32.const 0xffff)))
        (br_if $buckets
          (i64.ne (i64.load (i32.add (local.get $known) (i32.shl (local.get $entry) (i32.const 3)))) (local.get $key))))
      (i32.store16 (local.get $groups) (i32.sub (local.get $entry) (i32.const 1)))
      (local.set $selection (i32.add (local.get $selection) (i32.const 2)))
      (local.set $groups (i32.add (local.get $groups) (i32.const 2)))
      (br_if $rows (local.tee $count (i32.sub (local.get $count) (i32.const 1)))))
    (local.get $found))

  ;; $sizes are i32.
  (func (export "countByGroup") (param $groups i32) (param $count i32) (param $sizes i32)
    (local $size i32)
    (loop $rows
      (local.set $size (i32.add (local.get $sizes) (i32.shl (i32.load16_u (local.get $groups)) (i32.const 2))))
      (i32.store (local.get $size) (i32.add (i32.load (local.get $size)) (i32.const 1)))
      (local.set $groups (i32.add (local.get $groups) (i32.const 2)))
      (br_if $rows (local.tee $count (i32.sub (local.get $count) (i32.const 1))))))

  ;; For shorts and integers, which are $width bytes each. A double holds the sum of a block of them exactly.
  (func (export "sumNarrowByGroup")
    (param $values i32) (param $selection i32) (param $count i32) (param $states i32) (param $groups i32)
    (param $width i32)
    (local $spareBits i32) (local $bits i32) (local $state i32)
    (local.set $spareBits (i32.sub (i32.const 32) (i32.shl (local.get $width) (i32.const 3))))
    (loop $rows
      ;; With the value in the highest bits, NULL is the same for either width.
      (local.set $bits
        (i32.shl
          (i32.load (i32.add (local.get $values) (i32.mul (i32.load16_u (local.get $selection)) (local.get $width))))
          (local.get $spareBits)))
      (local.set $state (i32.add (local.get $states) (i32.mul (i32.load16_u (local.get $groups)) (i32.const 24))))
      (if (i32.ne (local.get $bits) (i32.const 0x80000000))
        (then
          (f64.store offset=8 (local.get $state)
            (f64.add
              (f64.load offset=8 (local.get $state))
              (f64.convert_i32_s (i32.shr_s (local.get $bits) (local.get $spareBits))))))
        (else (f64.store (local.get $state) (f64.sub (f64.load (local.get $state)) (f64.const 1)))))
      (local.set $selection (i32.add (local.get $selection) (i32.const 2)))
      (local.set $groups (i32.add (local.get $groups) (i32.const 2)))
      (br_if $rows (local.tee $count (i32.sub (local.get $count) (i32.const 1))))))

  (func (export "sumByGroup")
    (param $values i32) (param $selection i32) (param $count i32) (param $states i32) (param $groups i32)
    (local $state i32) (local $value f64) (local $high f64) (local $sum f64) (local $added f64)
    (loop $rows
      (local.set $value
        (f64.load (i32.add (local.get $values) (i32.shl (i32.load16_u (local.get $selection)) (i32.const 3)))))
      (local.set $state (i32.add (local.get $states) (i32.mul (i32.load16_u (local.get $groups)) (i32.const 24))))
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
      (local.set $groups (i32.add (local.get $groups) (i32.const 2)))
      (br_if $rows (local.tee $count (i32.sub (local.get $count) (i32.const 1))))))

  ;; $sign is 1 for the greatest and -1 for the least. An extreme starts as the opposite infinity.
  (func (export "extremeByGroup")
    (param $values i32) (param $selection i32) (param $count i32) (param $states i32) (param $groups i32)
    (param $sign f64)
    (local $state i32) (local $value f64) (local $signs v128)
    (local.set $signs (f64x2.splat (local.get $sign)))
    (loop $rows
      (local.set $value
        (f64.load (i32.add (local.get $values) (i32.shl (i32.load16_u (local.get $selection)) (i32.const 3)))))
      (local.set $state (i32.add (local.get $states) (i32.mul (i32.load16_u (local.get $groups)) (i32.const 24))))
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
      (local.set $groups (i32.add (local.get $groups) (i32.const 2)))
      (br_if $rows (local.tee $count (i32.sub (local.get $count) (i32.const 1)))))))
