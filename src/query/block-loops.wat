;; The hottest loops over a block of rows. block-loops.ts stages their operands, and says why they are not JavaScript.
;; Every array parameter is a byte offset. A selection is u16 row numbers, values are f64, groups are i32, and a
;; group's state is three f64: how many values were seen, their sum, and what rounding has taken from that sum.
;; Each loop needs a count above 0.
(module
  (memory (export "memory") 5 5)

  (func (export "keepInRange")
    (param $values i32) (param $low f64) (param $high f64) (param $selection i32) (param $count i32) (result i32)
    (local $next i32) (local $kept i32) (local $row i32) (local $value f64)
    (local.set $next (local.tee $kept (local.get $selection)))
    (loop $rows
      (local.set $row (i32.load16_u (local.get $next)))
      (local.set $value (f64.load (i32.add (local.get $values) (i32.shl (local.get $row) (i32.const 3)))))
      (i32.store16 (local.get $kept) (local.get $row))
      (local.set $kept
        (i32.add (local.get $kept)
          (i32.shl
            (i32.and (f64.ge (local.get $value) (local.get $low)) (f64.le (local.get $value) (local.get $high)))
            (i32.const 1))))
      (local.set $next (i32.add (local.get $next) (i32.const 2)))
      (br_if $rows (local.tee $count (i32.sub (local.get $count) (i32.const 1)))))
    (i32.shr_u (i32.sub (local.get $kept) (local.get $selection)) (i32.const 1)))

  ;; Gives each selected row the i32 that a table holds for its u16 code.
  (func (export "translate")
    (param $codes i32) (param $table i32) (param $selection i32) (param $groups i32) (param $count i32)
    (local $code i32)
    (loop $rows
      (local.set $code
        (i32.load16_u (i32.add (local.get $codes) (i32.shl (i32.load16_u (local.get $selection)) (i32.const 1)))))
      (i32.store (local.get $groups) (i32.load (i32.add (local.get $table) (i32.shl (local.get $code) (i32.const 2)))))
      (local.set $selection (i32.add (local.get $selection) (i32.const 2)))
      (local.set $groups (i32.add (local.get $groups) (i32.const 4)))
      (br_if $rows (local.tee $count (i32.sub (local.get $count) (i32.const 1))))))

  ;; Sets a byte for each code that a selected row has.
  (func (export "markCodes") (param $codes i32) (param $marks i32) (param $selection i32) (param $count i32)
    (local $code i32)
    (loop $rows
      (local.set $code
        (i32.load16_u (i32.add (local.get $codes) (i32.shl (i32.load16_u (local.get $selection)) (i32.const 1)))))
      (i32.store8 (i32.add (local.get $marks) (local.get $code)) (i32.const 1))
      (local.set $selection (i32.add (local.get $selection) (i32.const 2)))
      (br_if $rows (local.tee $count (i32.sub (local.get $count) (i32.const 1))))))

  (func (export "countByGroup") (param $states i32) (param $groups i32) (param $count i32)
    (local $state i32)
    (loop $rows
      (local.set $state (i32.add (local.get $states) (i32.mul (i32.load (local.get $groups)) (i32.const 24))))
      (f64.store (local.get $state) (f64.add (f64.load (local.get $state)) (f64.const 1)))
      (local.set $groups (i32.add (local.get $groups) (i32.const 4)))
      (br_if $rows (local.tee $count (i32.sub (local.get $count) (i32.const 1))))))

  (func (export "sumByGroup")
    (param $states i32) (param $values i32) (param $selection i32) (param $groups i32) (param $count i32)
    (local $state i32) (local $value f64) (local $high f64) (local $sum f64) (local $added f64)
    (loop $rows
      (local.set $value
        (f64.load (i32.add (local.get $values) (i32.shl (i32.load16_u (local.get $selection)) (i32.const 3)))))
      ;; NULL is NaN, which does not equal itself.
      (if (f64.eq (local.get $value) (local.get $value))
        (then
          (local.set $state (i32.add (local.get $states) (i32.mul (i32.load (local.get $groups)) (i32.const 24))))
          (local.set $high (f64.load offset=8 (local.get $state)))
          (local.set $sum (f64.add (local.get $high) (local.get $value)))
          (local.set $added (f64.sub (local.get $sum) (local.get $high)))
          (f64.store (local.get $state) (f64.add (f64.load (local.get $state)) (f64.const 1)))
          (f64.store offset=8 (local.get $state) (local.get $sum))
          (f64.store offset=16 (local.get $state)
            (f64.add (f64.load offset=16 (local.get $state))
              (f64.add
                (f64.sub (local.get $high) (f64.sub (local.get $sum) (local.get $added)))
                (f64.sub (local.get $value) (local.get $added)))))))
      (local.set $selection (i32.add (local.get $selection) (i32.const 2)))
      (local.set $groups (i32.add (local.get $groups) (i32.const 4)))
      (br_if $rows (local.tee $count (i32.sub (local.get $count) (i32.const 1))))))

  ;; Writes one new state for all the selected rows.
  (func (export "sumAll") (param $state i32) (param $values i32) (param $selection i32) (param $count i32)
    (local $seen i32) (local $value f64) (local $high f64) (local $low f64) (local $sum f64) (local $added f64)
    (loop $rows
      (local.set $value
        (f64.load (i32.add (local.get $values) (i32.shl (i32.load16_u (local.get $selection)) (i32.const 3)))))
      (if (f64.eq (local.get $value) (local.get $value))
        (then
          (local.set $sum (f64.add (local.get $high) (local.get $value)))
          (local.set $added (f64.sub (local.get $sum) (local.get $high)))
          (local.set $low
            (f64.add (local.get $low)
              (f64.add
                (f64.sub (local.get $high) (f64.sub (local.get $sum) (local.get $added)))
                (f64.sub (local.get $value) (local.get $added)))))
          (local.set $high (local.get $sum))
          (local.set $seen (i32.add (local.get $seen) (i32.const 1)))))
      (local.set $selection (i32.add (local.get $selection) (i32.const 2)))
      (br_if $rows (local.tee $count (i32.sub (local.get $count) (i32.const 1)))))
    (f64.store (local.get $state) (f64.convert_i32_u (local.get $seen)))
    (f64.store offset=8 (local.get $state) (local.get $high))
    (f64.store offset=16 (local.get $state) (local.get $low))))
