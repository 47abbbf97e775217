;; Aggregates the selected rows as one group, with all in registers. Each loop writes two states (see groups.wat), of
;; the even and of the odd ones among those rows. A true lane is -1. See rows.wat for the conventions.
(module
  (import "arena" "memory" (memory 1 65536 shared))

  ;; For packed shorts or integers, which are $width bytes each. Takes four at a time.
  (func (export "sumNarrow") (param $values i32) (param $width i32) (param $count i32) (param $states i32)
    (local $four v128) (local $null v128) (local $left v128) (local $present v128) (local $seen v128) (local $sum v128)
    (local.set $null
      (i32x4.splat (select (i32.const -0x8000) (i32.const -0x80000000) (i32.eq (local.get $width) (i32.const 2)))))
    ;; Above 0 in each lane that holds a value.
    (local.set $left (i32x4.sub (i32x4.splat (local.get $count)) (v128.const i32x4 0 1 2 3)))
    (loop $rows
      (local.set $four
        (if (result v128) (i32.eq (local.get $width) (i32.const 2))
          (then (v128.load16x4_s (local.get $values)))
          (else (v128.load (local.get $values)))))
      (local.set $present
        (v128.andnot
          (i32x4.gt_s (local.get $left) (v128.const i32x4 0 0 0 0))
          (i32x4.eq (local.get $four) (local.get $null))))
      (local.set $four (v128.and (local.get $four) (local.get $present)))
      (local.set $seen (i32x4.sub (local.get $seen) (local.get $present)))
      (local.set $sum
        (i64x2.add (local.get $sum)
          (i64x2.add (i64x2.extend_low_i32x4_s (local.get $four)) (i64x2.extend_high_i32x4_s (local.get $four)))))
      (local.set $left (i32x4.sub (local.get $left) (v128.const i32x4 4 4 4 4)))
      (local.set $values (i32.add (local.get $values) (i32.shl (local.get $width) (i32.const 2))))
      (br_if $rows (i32.gt_s (local.tee $count (i32.sub (local.get $count) (i32.const 4))) (i32.const 0))))
    (call $writeLanes (local.get $states)
      (i64x2.add (i64x2.extend_low_i32x4_s (local.get $seen)) (i64x2.extend_high_i32x4_s (local.get $seen)))
      (f64x2.replace_lane 1
        (f64x2.splat (f64.convert_i64_s (i64x2.extract_lane 0 (local.get $sum))))
        (f64.convert_i64_s (i64x2.extract_lane 1 (local.get $sum))))
      (v128.const f64x2 0 0)))

  (func (export "sumDoubles") (param $values i32) (param $selection i32) (param $count i32) (param $states i32)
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
