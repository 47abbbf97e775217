;; Aggregates the selected rows as one group, with all in registers. Each loop writes two states (see groups.wat), of
;; the even and of the odd ones among those rows, or of all and of none. See rows.wat for the conventions.
(module
  (import "arena" "memory" (memory 1 65536 shared))

  ;; For shorts and integers, which are $width bytes each.
  (func (export "sumNarrow")
    (param $values i32) (param $selection i32) (param $count i32) (param $states i32) (param $width i32)
    (local $spareBits i32) (local $bits i32) (local $nulls i32) (local $sum i64)
    (local.set $spareBits (i32.sub (i32.const 32) (i32.shl (local.get $width) (i32.const 3))))
    (memory.fill (local.get $states) (i32.const 0) (i32.const 48))
    (f64.store (local.get $states) (f64.convert_i32_s (local.get $count)))
    (loop $rows
      ;; With the value in the highest bits, NULL is the same for either width.
      (local.set $bits
        (i32.shl
          (i32.load (i32.add (local.get $values) (i32.mul (i32.load16_u (local.get $selection)) (local.get $width))))
          (local.get $spareBits)))
      (local.set $sum (i64.add (local.get $sum) (i64.extend_i32_s (local.get $bits))))
      (local.set $nulls (i32.add (local.get $nulls) (i32.eq (local.get $bits) (i32.const 0x80000000))))
      (local.set $selection (i32.add (local.get $selection) (i32.const 2)))
      (br_if $rows (local.tee $count (i32.sub (local.get $count) (i32.const 1)))))
    ;; The NULLs have been added with the rest, to save a branch.
    (local.set $sum (i64.add (local.get $sum) (i64.shl (i64.extend_i32_u (local.get $nulls)) (i64.const 31))))
    (f64.store (local.get $states) (f64.sub (f64.load (local.get $states)) (f64.convert_i32_s (local.get $nulls))))
    (f64.store offset=8 (local.get $states)
      (f64.convert_i64_s (i64.shr_s (local.get $sum) (i64.extend_i32_u (local.get $spareBits))))))

  (func (export "sum") (param $values i32) (param $selection i32) (param $count i32) (param $states i32)
    (local $two v128) (local $present v128) (local $seen v128)
    (local $high v128) (local $low v128) (local $sum v128) (local $added v128)
    (loop $rows
      (local.set $two
        (v128.load64_zero (i32.add (local.get $values) (i32.shl (i32.load16_u (local.get $selection)) (i32.const 3)))))
      (local.set $two
        (if (result v128) (i32.ne (local.get $count) (i32.const 1))
          (then
            (v128.load64_lane 1
              (i32.add (local.get $values) (i32.shl (i32.load16_u offset=2 (local.get $selection)) (i32.const 3)))
              (local.get $two)))
          (else (f64x2.replace_lane 1 (local.get $two) (f64.const nan)))))
      (local.set $present (f64x2.eq (local.get $two) (local.get $two)))
      ;; "True" is -1.
      (local.set $seen (i64x2.sub (local.get $seen) (local.get $present)))
      (local.set $two (v128.and (local.get $two) (local.get $present)))
      (local.set $sum (f64x2.add (local.get $high) (local.get $two)))
      (local.set $added (f64x2.sub (local.get $sum) (local.get $high)))
      (local.set $low
        (f64x2.add (local.get $low)
          (f64x2.add
            (f64x2.sub (local.get $high) (f64x2.sub (local.get $sum) (local.get $added)))
            (f64x2.sub (local.get $two) (local.get $added)))))
      (local.set $high (local.get $sum))
      (local.set $selection (i32.add (local.get $selection) (i32.const 4)))
      (br_if $rows (i32.gt_s (local.tee $count (i32.sub (local.get $count) (i32.const 2))) (i32.const 0))))
    (call $writeLanes (local.get $states) (local.get $seen) (local.get $high) (local.get $low)))

  ;; $sign is 1 for the greatest and -1 for the least.
  (func (export "extreme")
    (param $values i32) (param $selection i32) (param $count i32) (param $states i32) (param $sign f64)
    (local $two v128) (local $seen v128) (local $signs v128) (local $best v128)
    (local.set $signs (f64x2.splat (local.get $sign)))
    (local.set $best (v128.const f64x2 -inf -inf))
    (loop $rows
      (local.set $two
        (v128.load64_zero (i32.add (local.get $values) (i32.shl (i32.load16_u (local.get $selection)) (i32.const 3)))))
      (local.set $two
        (if (result v128) (i32.ne (local.get $count) (i32.const 1))
          (then
            (v128.load64_lane 1
              (i32.add (local.get $values) (i32.shl (i32.load16_u offset=2 (local.get $selection)) (i32.const 3)))
              (local.get $two)))
          (else (f64x2.replace_lane 1 (local.get $two) (f64.const nan)))))
      (local.set $seen (i64x2.sub (local.get $seen) (f64x2.eq (local.get $two) (local.get $two))))
      ;; This maximum keeps its first operand against a NaN.
      (local.set $best (f64x2.pmax (local.get $best) (f64x2.mul (local.get $two) (local.get $signs))))
      (local.set $selection (i32.add (local.get $selection) (i32.const 4)))
      (br_if $rows (i32.gt_s (local.tee $count (i32.sub (local.get $count) (i32.const 2))) (i32.const 0))))
    (call $writeLanes (local.get $states)
      (local.get $seen) (f64x2.mul (local.get $best) (local.get $signs)) (v128.const f64x2 0 0)))

  (func $writeLanes (param $states i32) (param $seen v128) (param $high v128) (param $low v128)
    (f64.store (local.get $states) (f64.convert_i64_s (i64x2.extract_lane 0 (local.get $seen))))
    (v128.store64_lane offset=8 0 (local.get $states) (local.get $high))
    (v128.store64_lane offset=16 0 (local.get $states) (local.get $low))
    (f64.store offset=24 (local.get $states) (f64.convert_i64_s (i64x2.extract_lane 1 (local.get $seen))))
    (v128.store64_lane offset=32 1 (local.get $states) (local.get $high))
    (v128.store64_lane offset=40 1 (local.get $states) (local.get $low))))
