;; Prints the cells of one row as JSON. cell-printer.ts stages the row and the program, and says why this is not
;; JavaScript. Every parameter is a byte offset. The program is i32 throughout:
;;   text count | for each text of the layout: offset, width | steps
;;   step: kind | flags | null bit | offset, or number of the text | width | scale or digits | label | label length
;; A function that returns the end of its output returns 0 for what it leaves to JavaScript. Reads and writes go up to
;; seven bytes beyond their ranges.
(module
  (memory (export "memory") 2 2)

  (func $number_at (param $at i32) (param $width i32) (result i64)
    (if (i32.eq (local.get $width) (i32.const 1)) (then (return (i64.load8_u (local.get $at)))))
    (if (i32.eq (local.get $width) (i32.const 2)) (then (return (i64.load16_s (local.get $at)))))
    (if (i32.eq (local.get $width) (i32.const 4)) (then (return (i64.load32_s (local.get $at)))))
    (i64.load (local.get $at)))

  (func $byte (param $out i32) (param $byte i32) (result i32)
    (i32.store8 (local.get $out) (local.get $byte))
    (i32.add (local.get $out) (i32.const 1)))

  (func $copy (param $out i32) (param $from i32) (param $length i32) (result i32)
    (local $done i32)
    (loop $words
      (i64.store (i32.add (local.get $out) (local.get $done)) (i64.load (i32.add (local.get $from) (local.get $done))))
      (br_if $words (i32.lt_u (local.tee $done (i32.add (local.get $done) (i32.const 8))) (local.get $length))))
    (i32.add (local.get $out) (local.get $length)))

  ;; In quotes, unless it needs an escape. The test of eight bytes at once is that of `needsEscape`.
  (func $text (param $out i32) (param $from i32) (param $end i32) (result i32)
    (local $word i64) (local $left i32) (local $escapes i64)
    (local.set $out (call $byte (local.get $out) (i32.const 0x22)))
    (loop $words
      (local.set $left (i32.sub (local.get $end) (local.get $from)))
      (i64.store (local.get $out) (local.tee $word (i64.load (local.get $from))))
      (local.set $escapes
        (i64.and
          (i64.or
            (i64.sub (i64.xor (local.get $word) (i64.const 0x0202020202020202)) (i64.const 0x2121212121212121))
            (i64.sub (i64.xor (local.get $word) (i64.const 0x5c5c5c5c5c5c5c5c)) (i64.const 0x0101010101010101)))
          (i64.and (i64.xor (local.get $word) (i64.const -1)) (i64.const 0x8080808080808080))))
      (if (i32.and (i32.ge_u (local.get $left) (i32.const 8)) (i64.eqz (local.get $escapes)))
        (then
          (local.set $from (i32.add (local.get $from) (i32.const 8)))
          (local.set $out (i32.add (local.get $out) (i32.const 8)))
          (br $words))))
    (if (i32.lt_u (i32.shr_u (i32.wrap_i64 (i64.ctz (local.get $escapes))) (i32.const 3)) (local.get $left))
      (then (return (i32.const 0))))
    (call $byte (i32.add (local.get $out) (local.get $left)) (i32.const 0x22)))

  ;; The last $count digits of the value.
  (func $digits (param $out i32) (param $value i64) (param $count i32) (result i32)
    (local $at i32) (local $next i64)
    (local.set $at (i32.add (local.get $out) (local.get $count)))
    (loop $digits
      (local.set $next (i64.div_u (local.get $value) (i64.const 10)))
      (i64.store8 (local.tee $at (i32.sub (local.get $at) (i32.const 1)))
        (i64.add (i64.const 0x30) (i64.sub (local.get $value) (i64.mul (local.get $next) (i64.const 10)))))
      (local.set $value (local.get $next))
      (br_if $digits (i32.gt_u (local.get $at) (local.get $out))))
    (i32.add (local.get $out) (local.get $count)))

  (func $power_of_ten (param $exponent i32) (result i64)
    (local $power i64)
    (local.set $power (i64.const 1))
    (loop $times
      (if (local.get $exponent)
        (then
          (local.set $power (i64.mul (local.get $power) (i64.const 10)))
          (local.set $exponent (i32.sub (local.get $exponent) (i32.const 1)))
          (br $times))))
    (local.get $power))

  ;; value / 10^scale, with all its decimals; a whole number has none, unless $keeps_zeros.
  (func $scaled (param $out i32) (param $value i64) (param $scale i32) (param $keeps_zeros i32) (result i32)
    (local $whole i64) (local $unit i64) (local $bound i64) (local $count i32)
    (if (i64.lt_s (local.get $value) (i64.const 0))
      (then
        (local.set $out (call $byte (local.get $out) (i32.const 0x2d)))
        (local.set $value (i64.sub (i64.const 0) (local.get $value)))))
    (local.set $unit (call $power_of_ten (local.get $scale)))
    (local.set $whole (i64.div_u (local.get $value) (local.get $unit)))
    (local.set $bound (i64.const 1))
    (loop $widths
      (local.set $count (i32.add (local.get $count) (i32.const 1)))
      (br_if $widths (i64.ge_u (local.get $whole) (local.tee $bound (i64.mul (local.get $bound) (i64.const 10))))))
    (local.set $out (call $digits (local.get $out) (local.get $whole) (local.get $count)))
    (local.set $value (i64.sub (local.get $value) (i64.mul (local.get $whole) (local.get $unit))))
    (if (i32.and (i64.eqz (local.get $value)) (i32.eqz (local.get $keeps_zeros))) (then (return (local.get $out))))
    (call $digits (call $byte (local.get $out) (i32.const 0x2e)) (local.get $value) (local.get $scale)))

  ;; As `writeDouble`, for the values that have at most six decimals.
  (func $double (param $out i32) (param $value f64) (result i32)
    (local $scaled f64)
    (local.set $scaled (f64.nearest (f64.mul (local.get $value) (f64.const 1e6))))
    (if (i32.or
          (f64.ge (f64.abs (local.get $scaled)) (f64.const 1e15))
          (f64.ne (f64.div (local.get $scaled) (f64.const 1e6)) (local.get $value)))
      (then (return (i32.const 0))))
    (local.set $out (call $scaled (local.get $out) (i64.trunc_f64_s (local.get $scaled)) (i32.const 6) (i32.const 0)))
    (if (f64.ne (f64.trunc (local.get $value)) (local.get $value))
      (then
        (loop $zeros
          (br_if $zeros
            (i32.eq (i32.load8_u (local.tee $out (i32.sub (local.get $out) (i32.const 1)))) (i32.const 0x30))))
        (return (i32.add (local.get $out) (i32.const 1)))))
    (local.get $out))

  ;; yyyyMMdd or HHmmss, with separators.
  (func $three_parts (param $out i32) (param $value i64) (param $first_count i32) (param $separator i32) (result i32)
    (local.set $out (call $digits (local.get $out) (i64.div_u (local.get $value) (i64.const 10000)) (local.get $first_count)))
    (local.set $out (call $byte (local.get $out) (local.get $separator)))
    (local.set $out (call $digits (local.get $out) (i64.div_u (local.get $value) (i64.const 100)) (i32.const 2)))
    (call $digits (call $byte (local.get $out) (local.get $separator)) (local.get $value) (i32.const 2)))

  (func $iso_moment (param $out i32) (param $value i64) (param $digit_count i32) (result i32)
    (if (i32.eq (local.get $digit_count) (i32.const 8))
      (then (return (call $three_parts (local.get $out) (local.get $value) (i32.const 4) (i32.const 0x2d)))))
    (local.set $out
      (call $three_parts (local.get $out) (i64.div_u (local.get $value) (i64.const 1000000)) (i32.const 4) (i32.const 0x2d)))
    (call $three_parts (call $byte (local.get $out) (i32.const 0x54)) (local.get $value) (i32.const 2) (i32.const 0x3a)))

  ;; The kinds and flags are those of `Kind` and `Flag`.
  (func $number (param $out i32) (param $step i32) (param $value i64) (result i32)
    (local $size i32)
    (local.set $size (i32.load offset=20 (local.get $step)))
    (block $iso_moment (block $moment (block $bool (block $double (block $scaled
      (br_table $scaled $double $bool $moment $iso_moment (i32.load (local.get $step))))
      (return
        (call $scaled (local.get $out) (local.get $value) (local.get $size)
          (i32.and (i32.load offset=4 (local.get $step)) (i32.const 16)))))
      (return (call $double (local.get $out) (f64.reinterpret_i64 (local.get $value)))))
      ;; "false" or "true"
      (i64.store (local.get $out) (select (i64.const 0x65736c6166) (i64.const 0x65757274) (i64.eqz (local.get $value))))
      (return (i32.add (local.get $out) (select (i32.const 5) (i32.const 4) (i64.eqz (local.get $value))))))
      (return (call $digits (local.get $out) (local.get $value) (local.get $size))))
    (call $iso_moment (local.get $out) (local.get $value) (local.get $size)))

  ;; Notes at $bounds where each text starts, and where the last ends. Returns whether they lie in the row.
  (func $find_texts (param $program i32) (param $row i32) (param $at i32) (param $end i32) (param $bounds i32) (result i32)
    (local $left i32) (local $length i32)
    (local.set $left (i32.load (local.get $program)))
    (loop $texts
      (i32.store (local.get $bounds) (local.get $at))
      (if (i32.gt_u (local.get $at) (local.get $end)) (then (return (i32.const 0))))
      (if (local.get $left)
        (then
          (local.set $length
            (i32.and
              (i32.load (i32.add (local.get $row) (i32.load offset=4 (local.get $program))))
              (i32.shr_u (i32.const -1) (i32.sub (i32.const 32) (i32.shl (i32.load offset=8 (local.get $program)) (i32.const 3))))))
          (if (i32.gt_u (local.get $length) (local.get $end)) (then (return (i32.const 0))))
          (local.set $at (i32.add (local.get $at) (local.get $length)))
          (local.set $program (i32.add (local.get $program) (i32.const 8)))
          (local.set $bounds (i32.add (local.get $bounds) (i32.const 4)))
          (local.set $left (i32.sub (local.get $left) (i32.const 1)))
          (br $texts))))
    (i32.const 1))

  ;; One step: its label and its value, or nothing.
  (func $cell (param $out i32) (param $step i32) (param $key i32) (param $key_end i32) (param $row i32) (param $bounds i32) (result i32)
    (local $kind i32) (local $flags i32) (local $bit i32) (local $is_null i32) (local $is_empty i32)
    (local $from i32) (local $to i32) (local $value i64)
    (local.set $kind (i32.load (local.get $step)))
    (local.set $flags (i32.load offset=4 (local.get $step)))
    (local.set $bit (i32.load offset=8 (local.get $step)))
    (local.set $is_null
      (i32.and (i32.const 1)
        (i32.shr_u (i32.load8_u (i32.add (local.get $row) (i32.shr_u (local.get $bit) (i32.const 3))))
          (i32.and (local.get $bit) (i32.const 7)))))
    (block $found
      (if (i32.eq (local.get $kind) (i32.const 6))
        (then
          (local.set $from (local.get $key))
          (local.set $to (local.get $key_end))
          (local.set $is_null (i32.const 0))
          (br $found)))
      (if (i32.eq (local.get $kind) (i32.const 5))
        (then
          (local.set $bounds (i32.add (local.get $bounds) (i32.shl (i32.load offset=12 (local.get $step)) (i32.const 2))))
          (local.set $is_empty
            (i32.eq (local.tee $from (i32.load (local.get $bounds))) (local.tee $to (i32.load offset=4 (local.get $bounds)))))
          (br $found)))
      (local.set $value
        (call $number_at (i32.add (local.get $row) (i32.load offset=12 (local.get $step))) (i32.load offset=16 (local.get $step))))
      (local.set $is_empty
        (select (f64.eq (f64.reinterpret_i64 (local.get $value)) (f64.const 0)) (i64.eqz (local.get $value))
          (i32.eq (local.get $kind) (i32.const 1)))))
    (if (i32.and (local.get $flags) (select (i32.const 2) (i32.shl (local.get $is_empty) (i32.const 2)) (local.get $is_null)))
      (then (return (local.get $out))))
    (local.set $out (call $copy (local.get $out) (i32.load offset=24 (local.get $step)) (i32.load offset=28 (local.get $step))))
    (if (i32.or (local.get $is_null) (i32.and (local.get $flags) (i32.shl (local.get $is_empty) (i32.const 3))))
      (then
        ;; "null"
        (i32.store (local.get $out) (i32.const 0x6c6c756e))
        (return (i32.add (local.get $out) (i32.const 4)))))
    (if (i32.ge_u (local.get $kind) (i32.const 5))
      (then (return (call $text (local.get $out) (local.get $from) (local.get $to)))))
    (if (i32.eqz (i32.and (local.get $flags) (i32.const 1)))
      (then (return (call $number (local.get $out) (local.get $step) (local.get $value)))))
    (local.set $out (call $number (call $byte (local.get $out) (i32.const 0x22)) (local.get $step) (local.get $value)))
    (if (i32.eqz (local.get $out)) (then (return (i32.const 0))))
    (call $byte (local.get $out) (i32.const 0x22)))

  ;; No cell is begun beyond $out_limit.
  (func (export "print")
    (param $program i32) (param $steps_end i32) (param $bounds i32)
    (param $key i32) (param $key_end i32) (param $row i32) (param $texts i32) (param $end i32)
    (param $out i32) (param $out_limit i32) (result i32)
    (local $step i32)
    (if (i32.eqz (call $find_texts (local.get $program) (local.get $row) (local.get $texts) (local.get $end) (local.get $bounds)))
      (then (return (i32.const 0))))
    (local.set $step
      (i32.add (local.get $program) (i32.add (i32.const 4) (i32.shl (i32.load (local.get $program)) (i32.const 3)))))
    (loop $steps
      (local.set $out
        (call $cell (local.get $out) (local.get $step) (local.get $key) (local.get $key_end) (local.get $row) (local.get $bounds)))
      (if (i32.or (i32.eqz (local.get $out)) (i32.gt_u (local.get $out) (local.get $out_limit))) (then (return (i32.const 0))))
      (br_if $steps (i32.lt_u (local.tee $step (i32.add (local.get $step) (i32.const 32))) (local.get $steps_end))))
    (local.get $out))
)
