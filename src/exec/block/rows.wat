;; Packs the values of the selected rows, so that the nth value is that of the nth selected row; and widens columns.
;; In every module of this folder, an array parameter is a byte offset into the arena, a selection is u16 row numbers,
;; and a count is above 0. Shorts are i16, integers i32 and doubles f64.
;; A loop that takes several rows at a time may read, and write to scratch, as far as the next multiple of 8 rows.
(module
  (import "arena" "memory" (memory 1 65536 shared))

  (func (export "fill") (param $bytes i32) (param $byte i32) (param $count i32)
    (memory.fill (local.get $bytes) (local.get $byte) (local.get $count)))

  ;; The commonest, so it takes four at a time. Whatever lies beyond the selection's end reads within the arena.
  (func (export "gatherShorts") (param $column i32) (param $selection i32) (param $packed i32) (param $count i32)
    (loop $rows
      (i32.store16 (local.get $packed)
        (i32.load16_u
          (i32.add (local.get $column) (i32.shl (i32.load16_u (local.get $selection)) (i32.const 1)))))
      (i32.store16 offset=2 (local.get $packed)
        (i32.load16_u
          (i32.add (local.get $column) (i32.shl (i32.load16_u offset=2 (local.get $selection)) (i32.const 1)))))
      (i32.store16 offset=4 (local.get $packed)
        (i32.load16_u
          (i32.add (local.get $column) (i32.shl (i32.load16_u offset=4 (local.get $selection)) (i32.const 1)))))
      (i32.store16 offset=6 (local.get $packed)
        (i32.load16_u
          (i32.add (local.get $column) (i32.shl (i32.load16_u offset=6 (local.get $selection)) (i32.const 1)))))
      (local.set $selection (i32.add (local.get $selection) (i32.const 8)))
      (local.set $packed (i32.add (local.get $packed) (i32.const 8)))
      (br_if $rows (i32.gt_s (local.tee $count (i32.sub (local.get $count) (i32.const 4))) (i32.const 0)))))

  (func (export "gatherIntegers") (param $column i32) (param $selection i32) (param $packed i32) (param $count i32)
    (loop $rows
      (i32.store (local.get $packed)
        (i32.load (i32.add (local.get $column) (i32.shl (i32.load16_u (local.get $selection)) (i32.const 2)))))
      (local.set $selection (i32.add (local.get $selection) (i32.const 2)))
      (local.set $packed (i32.add (local.get $packed) (i32.const 4)))
      (br_if $rows (local.tee $count (i32.sub (local.get $count) (i32.const 1))))))

  (func (export "gatherDoubles") (param $column i32) (param $selection i32) (param $packed i32) (param $count i32)
    (loop $rows
      (i64.store (local.get $packed)
        (i64.load (i32.add (local.get $column) (i32.shl (i32.load16_u (local.get $selection)) (i32.const 3)))))
      (local.set $selection (i32.add (local.get $selection) (i32.const 2)))
      (local.set $packed (i32.add (local.get $packed) (i32.const 8)))
      (br_if $rows (local.tee $count (i32.sub (local.get $count) (i32.const 1))))))

  ;; The lowest value is NULL. It becomes a double with every bit set, which is a NaN.
  (func (export "widenShorts") (param $column i32) (param $doubles i32) (param $count i32)
    (local $two v128)
    (loop $rows
      (local.set $two (f64x2.convert_low_i32x4_s (i32x4.extend_low_i16x8_s (v128.load32_zero (local.get $column)))))
      (v128.store (local.get $doubles)
        (v128.or (local.get $two) (f64x2.eq (local.get $two) (v128.const f64x2 -0x1p15 -0x1p15))))
      (local.set $column (i32.add (local.get $column) (i32.const 4)))
      (local.set $doubles (i32.add (local.get $doubles) (i32.const 16)))
      (br_if $rows (i32.gt_s (local.tee $count (i32.sub (local.get $count) (i32.const 2))) (i32.const 0)))))

  (func (export "widenIntegers") (param $column i32) (param $doubles i32) (param $count i32)
    (local $two v128)
    (loop $rows
      (local.set $two (f64x2.convert_low_i32x4_s (v128.load64_zero (local.get $column))))
      (v128.store (local.get $doubles)
        (v128.or (local.get $two) (f64x2.eq (local.get $two) (v128.const f64x2 -0x1p31 -0x1p31))))
      (local.set $column (i32.add (local.get $column) (i32.const 8)))
      (local.set $doubles (i32.add (local.get $doubles) (i32.const 16)))
      (br_if $rows (i32.gt_s (local.tee $count (i32.sub (local.get $count) (i32.const 2))) (i32.const 0))))))
