;; Checks and sums up the slots of a saved key directory, which lie as in key-directory.ts.
(module
  (memory (export "memory") 4 4)

  (func $isInteger (param $value f64) (result i32)
    (f64.eq (f64.sub (local.get $value) (f64.trunc (local.get $value))) (f64.const 0)))

  ;; Returns 0 unless every slot is empty or names an entry, of more than $headerBytes, between $start and $end. Fills
  ;; three arrays that start as zeros: $bits, a bit for each live slot; $commits, the latest as f64 of every 256 slots;
  ;; and $totals, which are the live slots, the deleted ones and the live bytes, as f64. $count is above 0.
  (func (export "survey")
    (param $slots i32) (param $count i32) (param $start f64) (param $end f64) (param $headerBytes i32)
    (param $bits i32) (param $commits i32) (param $totals i32) (result i32)
    (local $slot i32) (local $offset f64) (local $commit f64) (local $state i32) (local $size i32) (local $at i32)
    (local $live i32) (local $deleted i32) (local $liveBytes i64)
    (loop $each
      (local.set $offset (f64.load (local.get $slots)))
      (local.set $commit (f64.load offset=8 (local.get $slots)))
      (local.set $state (i32.shr_u (i32.load offset=20 (local.get $slots)) (i32.const 30)))
      (local.set $size (i32.and (i32.load offset=20 (local.get $slots)) (i32.const 0x3fffffff)))
      (block $done
        (br_if $done (i32.and (i32.eqz (local.get $state)) (f64.eq (local.get $offset) (f64.const 0))))
        (if
          (i32.eqz
            (i32.and
              (i32.and
                (i32.and (call $isInteger (local.get $offset)) (call $isInteger (local.get $commit)))
                (i32.and
                  (f64.ge (local.get $offset) (local.get $start))
                  (f64.le (f64.add (local.get $offset) (f64.convert_i32_s (local.get $size))) (local.get $end))))
              (i32.and
                (i32.gt_u (local.get $size) (local.get $headerBytes))
                (i32.lt_u (i32.sub (local.get $state) (i32.const 1)) (i32.const 2)))))
          (then (return (i32.const 0))))
        (local.set $at (i32.add (local.get $commits) (i32.shl (i32.shr_u (local.get $slot) (i32.const 8)) (i32.const 3))))
        (if (f64.gt (local.get $commit) (f64.load (local.get $at))) (then (f64.store (local.get $at) (local.get $commit))))
        (if (i32.eq (local.get $state) (i32.const 2))
          (then (local.set $deleted (i32.add (local.get $deleted) (i32.const 1))) (br $done)))
        (local.set $live (i32.add (local.get $live) (i32.const 1)))
        (local.set $liveBytes (i64.add (local.get $liveBytes) (i64.extend_i32_u (local.get $size))))
        (local.set $at (i32.add (local.get $bits) (i32.shr_u (local.get $slot) (i32.const 3))))
        (i32.store8 (local.get $at)
          (i32.or (i32.load8_u (local.get $at)) (i32.shl (i32.const 1) (i32.and (local.get $slot) (i32.const 7))))))
      (local.set $slots (i32.add (local.get $slots) (i32.const 24)))
      (br_if $each (i32.lt_u (local.tee $slot (i32.add (local.get $slot) (i32.const 1))) (local.get $count))))
    (f64.store (local.get $totals) (f64.convert_i32_s (local.get $live)))
    (f64.store offset=8 (local.get $totals) (f64.convert_i32_s (local.get $deleted)))
    (f64.store offset=16 (local.get $totals) (f64.convert_i64_s (local.get $liveBytes)))
    (i32.const 1)))
