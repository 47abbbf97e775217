;; Narrows a selection. A mask is a byte with a bit for each of 8 packed rows. See rows.wat for the conventions.
(module
  (import "arena" "memory" (memory 1 65536 shared))

  ;; These three set the bits of the values from $low to $high, and leave the others as they are.
  (func (export "maskShorts")
    (param $values i32) (param $low i32) (param $high i32) (param $masks i32) (param $count i32)
    (local $lows v128) (local $highs v128) (local $eight v128)
    (local.set $lows (i16x8.splat (local.get $low)))
    (local.set $highs (i16x8.splat (local.get $high)))
    (loop $rows
      (local.set $eight (v128.load (local.get $values)))
      (i32.store8 (local.get $masks)
        (i32.or (i32.load8_u (local.get $masks))
          (i16x8.bitmask
            (v128.and
              (i16x8.ge_s (local.get $eight) (local.get $lows))
              (i16x8.le_s (local.get $eight) (local.get $highs))))))
      (local.set $values (i32.add (local.get $values) (i32.const 16)))
      (local.set $masks (i32.add (local.get $masks) (i32.const 1)))
      (br_if $rows (i32.gt_s (local.tee $count (i32.sub (local.get $count) (i32.const 8))) (i32.const 0)))))

  (func (export "maskIntegers")
    (param $values i32) (param $low i32) (param $high i32) (param $masks i32) (param $count i32)
    (local $lows v128) (local $highs v128) (local $four v128)
    (local.set $lows (i32x4.splat (local.get $low)))
    (local.set $highs (i32x4.splat (local.get $high)))
    (loop $rows
      (i32.store8 (local.get $masks)
        (i32.or (i32.load8_u (local.get $masks))
          (i16x8.bitmask
            (i16x8.narrow_i32x4_s
              (v128.and
                (i32x4.ge_s (local.tee $four (v128.load (local.get $values))) (local.get $lows))
                (i32x4.le_s (local.get $four) (local.get $highs)))
              (v128.and
                (i32x4.ge_s (local.tee $four (v128.load offset=16 (local.get $values))) (local.get $lows))
                (i32x4.le_s (local.get $four) (local.get $highs)))))))
      (local.set $values (i32.add (local.get $values) (i32.const 32)))
      (local.set $masks (i32.add (local.get $masks) (i32.const 1)))
      (br_if $rows (i32.gt_s (local.tee $count (i32.sub (local.get $count) (i32.const 8))) (i32.const 0)))))

  (func (export "maskDoubles")
    (param $values i32) (param $low f64) (param $high f64) (param $masks i32) (param $count i32)
    (local $lows v128) (local $highs v128) (local $two v128)
    (local.set $lows (f64x2.splat (local.get $low)))
    (local.set $highs (f64x2.splat (local.get $high)))
    (loop $rows
      (i32.store8 (local.get $masks)
        (i32.or (i32.load8_u (local.get $masks))
          ;; A verdict is all ones or all zeros, so narrowing its parts narrows the whole.
          (i16x8.bitmask
            (i16x8.narrow_i32x4_s
              (i16x8.narrow_i32x4_s
                (v128.and
                  (f64x2.ge (local.tee $two (v128.load (local.get $values))) (local.get $lows))
                  (f64x2.le (local.get $two) (local.get $highs)))
                (v128.and
                  (f64x2.ge (local.tee $two (v128.load offset=16 (local.get $values))) (local.get $lows))
                  (f64x2.le (local.get $two) (local.get $highs))))
              (i16x8.narrow_i32x4_s
                (v128.and
                  (f64x2.ge (local.tee $two (v128.load offset=32 (local.get $values))) (local.get $lows))
                  (f64x2.le (local.get $two) (local.get $highs)))
                (v128.and
                  (f64x2.ge (local.tee $two (v128.load offset=48 (local.get $values))) (local.get $lows))
                  (f64x2.le (local.get $two) (local.get $highs))))))))
      (local.set $values (i32.add (local.get $values) (i32.const 64)))
      (local.set $masks (i32.add (local.get $masks) (i32.const 1)))
      (br_if $rows (i32.gt_s (local.tee $count (i32.sub (local.get $count) (i32.const 8))) (i32.const 0)))))

  ;; Clears the bits of $masks that $others lack.
  (func (export "intersect") (param $masks i32) (param $others i32) (param $count i32)
    (loop $rows
      (v128.store (local.get $masks) (v128.and (v128.load (local.get $masks)) (v128.load (local.get $others))))
      (local.set $masks (i32.add (local.get $masks) (i32.const 16)))
      (local.set $others (i32.add (local.get $others) (i32.const 16)))
      (br_if $rows (i32.gt_s (local.tee $count (i32.sub (local.get $count) (i32.const 128))) (i32.const 0)))))

  ;; Copies the rows whose bits are set, or with a $flip of 255 the others, from $source to $selection, which may be the
  ;; same. For each mask, $shuffles has the 16 bytes that move its rows to the front. Returns how many are kept.
  (func (export "keepMasked")
    (param $masks i32) (param $flip i32) (param $shuffles i32) (param $source i32) (param $selection i32)
    (param $count i32) (result i32)
    (local $kept i32) (local $mask i32)
    (local.set $kept (local.get $selection))
    (loop $rows
      (local.set $mask (i32.xor (i32.load8_u (local.get $masks)) (local.get $flip)))
      (v128.store (local.get $kept)
        (i8x16.swizzle
          (v128.load (local.get $source))
          (v128.load (i32.add (local.get $shuffles) (i32.shl (local.get $mask) (i32.const 4))))))
      (local.set $kept (i32.add (local.get $kept) (i32.shl (i32.popcnt (local.get $mask)) (i32.const 1))))
      (local.set $source (i32.add (local.get $source) (i32.const 16)))
      (local.set $masks (i32.add (local.get $masks) (i32.const 1)))
      (br_if $rows (i32.gt_s (local.tee $count (i32.sub (local.get $count) (i32.const 8))) (i32.const 0))))
    ;; $count is now minus the number of bits in the last mask that stand for no row.
    (i32.sub
      (i32.shr_u (i32.sub (local.get $kept) (local.get $selection)) (i32.const 1))
      (i32.popcnt (i32.shr_u (local.get $mask) (i32.add (local.get $count) (i32.const 8))))))

  ;; Keeps the rows whose u16 key, which is not packed, has a 1, and not a 0, among the bytes of $verdicts.
  (func (export "keepByVerdict")
    (param $keys i32) (param $verdicts i32) (param $selection i32) (param $count i32) (result i32)
    (local $next i32) (local $kept i32) (local $row i32) (local $key i32)
    (local.set $next (local.tee $kept (local.get $selection)))
    (loop $rows
      (local.set $row (i32.load16_u (local.get $next)))
      (local.set $key (i32.load16_u (i32.add (local.get $keys) (i32.shl (local.get $row) (i32.const 1)))))
      (i32.store16 (local.get $kept) (local.get $row))
      (local.set $kept
        (i32.add (local.get $kept)
          (i32.shl (i32.load8_u (i32.add (local.get $verdicts) (local.get $key))) (i32.const 1))))
      (local.set $next (i32.add (local.get $next) (i32.const 2)))
      (br_if $rows (local.tee $count (i32.sub (local.get $count) (i32.const 1)))))
    (i32.shr_u (i32.sub (local.get $kept) (local.get $selection)) (i32.const 1))))
