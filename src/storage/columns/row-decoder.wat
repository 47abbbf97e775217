;; Checks and decodes the newest entries of consecutive slots, which row-decoder.ts has put side by side.
;; Every array parameter is a byte offset, and a count is above 0. $slots are as in key-directory.ts, entries as in
;; entry.ts and rows as in types/row.ts. $rows has two i32 for each slot: where its row starts, or 0, and ends.
(module
  (memory (export "memory") 10 10)

  ;; The size of the slot's entry, or 0 if it is not live.
  (func $liveSize (param $slot i32) (result i32)
    (local $size i32)
    (local.set $size (i32.xor (i32.load offset=20 (local.get $slot)) (i32.const 0x40000000)))
    (select (local.get $size) (i32.const 0) (i32.lt_u (local.get $size) (i32.const 0x40000000))))

  ;; How many of the slots are live, have their entries one behind the other in the file, and fit in $room bytes.
  (func (export "countAdjacent") (param $slots i32) (param $count i32) (param $room i32) (result i32)
    (local $found i32) (local $size i32) (local $next f64)
    (local.set $next (f64.load (local.get $slots)))
    (block $done
      (loop $each
        (br_if $done (i32.eqz (local.tee $size (call $liveSize (local.get $slots)))))
        (br_if $done (f64.ne (f64.load (local.get $slots)) (local.get $next)))
        (br_if $done (i32.lt_s (local.tee $room (i32.sub (local.get $room) (local.get $size))) (i32.const 0)))
        (local.set $next (f64.add (local.get $next) (f64.convert_i32_s (local.get $size))))
        (local.set $slots (i32.add (local.get $slots) (i32.const 24)))
        (br_if $each (i32.lt_u (local.tee $found (i32.add (local.get $found) (i32.const 1))) (local.get $count)))))
    (local.get $found))

  ;; Moves each entry's checksum to the four bytes behind it, changed by the constant that makes the CRC32C of the two
  ;; together 0, which is also how a CRC32C starts. The first one's place gets the word that takes a CRC from -1 to 0.
  ;; Returns 0 if an entry is not of the size that its slot says.
  (func (export "chainChecksums") (param $slots i32) (param $count i32) (param $entry i32) (result i32)
    (local $size i32) (local $checksum i32) (local $next i32)
    (local.set $checksum (i32.load (local.get $entry)))
    (i32.store (local.get $entry) (i32.const 0x641f6454))
    (loop $each
      (if (local.tee $size (call $liveSize (local.get $slots)))
        (then
          (if (i32.ne (i32.load offset=4 (local.get $entry)) (local.get $size)) (then (return (i32.const 0))))
          (local.set $next (i32.load (local.tee $entry (i32.add (local.get $entry) (local.get $size)))))
          (i32.store (local.get $entry) (i32.xor (local.get $checksum) (i32.const 0x9be09bab)))
          (local.set $checksum (local.get $next))))
      (local.set $slots (i32.add (local.get $slots) (i32.const 24)))
      (br_if $each (local.tee $count (i32.sub (local.get $count) (i32.const 1)))))
    (i32.const 1))

  ;; One pass of a long division, 16 bytes at a time, by y^209 + y^144 + y^54 + y^39 + y^14 + 1, where y is x^128. That
  ;; is a multiple of the CRC's polynomial, so what remains has the same CRC. Each word of $target is that of $data, less
  ;; the words of the quotient that lie 209, 195, 170, 155 and 65 before it. $quotient is the first of those.
  (func (export "divide") (param $data i32) (param $quotient i32) (param $target i32) (param $byteLength i32)
    (loop $words
      (v128.store (local.get $target)
        (v128.xor
          (v128.xor
            (v128.xor (v128.load (local.get $data)) (v128.load (local.get $quotient)))
            (v128.xor (v128.load offset=224 (local.get $quotient)) (v128.load offset=624 (local.get $quotient))))
          (v128.xor (v128.load offset=864 (local.get $quotient)) (v128.load offset=2304 (local.get $quotient)))))
      (local.set $data (i32.add (local.get $data) (i32.const 16)))
      (local.set $quotient (i32.add (local.get $quotient) (i32.const 16)))
      (local.set $target (i32.add (local.get $target) (i32.const 16)))
      (br_if $words (local.tee $byteLength (i32.sub (local.get $byteLength) (i32.const 16))))))

  ;; Fills $rows. Returns 0 unless every entry is of that schema version, has no flag but that of an expiry, and has
  ;; room for the fixed part of a row.
  (func (export "locateRows")
    (param $slots i32) (param $count i32) (param $entry i32) (param $rows i32) (param $version i32)
    (param $fixedBytes i32) (result i32)
    (local $size i32) (local $row i32) (local $flags i32)
    (loop $each
      (local.set $row (i32.const 0))
      (if (local.tee $size (call $liveSize (local.get $slots)))
        (then
          (local.set $flags (i32.load16_u offset=36 (local.get $entry)))
          (if (i32.and (local.get $flags) (i32.const -9)) (then (return (i32.const 0))))
          (if (i32.ne (i32.load16_u offset=34 (local.get $entry)) (local.get $version)) (then (return (i32.const 0))))
          (local.set $row
            (i32.add
              (i32.add (local.get $entry) (i32.load16_u offset=38 (local.get $entry)))
              (select (i32.const 46) (i32.const 40) (local.get $flags))))
          (local.set $entry (i32.add (local.get $entry) (local.get $size)))
          (if (i32.gt_u (i32.add (local.get $row) (local.get $fixedBytes)) (local.get $entry))
            (then (return (i32.const 0))))))
      (i32.store (local.get $rows) (local.get $row))
      (i32.store offset=4 (local.get $rows) (local.get $entry))
      (local.set $rows (i32.add (local.get $rows) (i32.const 8)))
      (local.set $slots (i32.add (local.get $slots) (i32.const 24)))
      (br_if $each (local.tee $count (i32.sub (local.get $count) (i32.const 1)))))
    (i32.const 1))

  ;; Reads a field as RowView.number does. $kind is its width, or 0 for a double. Returns whether any rest is not 0.
  (func (export "readNumbers")
    (param $rows i32) (param $count i32) (param $position i32) (param $offset i32) (param $kind i32)
    (param $values i32) (param $rests i32) (result i32)
    (local $row i32) (local $at i32) (local $value f64) (local $rest f64) (local $high f64) (local $low f64)
    (local $hasRests i32)
    (loop $each
      (local.set $at (i32.add (local.tee $row (i32.load (local.get $rows))) (local.get $offset)))
      (local.set $rest (f64.const 0))
      (local.set $value
        (block $read (result f64)
          (drop (br_if $read (f64.const nan) (i32.eqz (local.get $row))))
          (drop
            (br_if $read (f64.const nan)
              (i32.and
                (i32.load8_u (i32.add (local.get $row) (i32.shr_u (local.get $position) (i32.const 3))))
                (i32.shl (i32.const 1) (i32.and (local.get $position) (i32.const 7))))))
          (if (i32.eqz (local.get $kind)) (then (br $read (f64.load (local.get $at)))))
          (if (i32.eq (local.get $kind) (i32.const 4)) (then (br $read (f64.convert_i32_s (i32.load (local.get $at))))))
          (if (i32.eq (local.get $kind) (i32.const 2))
            (then (br $read (f64.convert_i32_s (i32.load16_s (local.get $at))))))
          (if (i32.eq (local.get $kind) (i32.const 1))
            (then (br $read (f64.convert_i32_s (i32.load8_u (local.get $at))))))
          (local.set $high (f64.mul (f64.convert_i32_s (i32.load offset=4 (local.get $at))) (f64.const 0x1p32)))
          (local.set $low (f64.convert_i32_u (i32.load (local.get $at))))
          (local.set $value (f64.add (local.get $high) (local.get $low)))
          (local.set $rest (f64.add (f64.sub (local.get $high) (local.get $value)) (local.get $low)))
          (local.set $hasRests (i32.or (local.get $hasRests) (f64.ne (local.get $rest) (f64.const 0))))
          (local.get $value)))
      (f64.store (local.get $values) (local.get $value))
      (f64.store (local.get $rests) (local.get $rest))
      (local.set $values (i32.add (local.get $values) (i32.const 8)))
      (local.set $rests (i32.add (local.get $rests) (i32.const 8)))
      (local.set $rows (i32.add (local.get $rows) (i32.const 8)))
      (br_if $each (local.tee $count (i32.sub (local.get $count) (i32.const 1)))))
    (local.get $hasRests))

  ;; Copies a field's texts, one behind the other, and notes each one's length as i32, or -1 for NULL. From $places to
  ;; $lastPlace are the texts of a row up to this one, as two i32 each: the offset of the length, and the mask of its
  ;; bits. Returns 0 if a text runs past the end of its row.
  (func (export "readTexts")
    (param $rows i32) (param $count i32) (param $position i32) (param $fixedBytes i32) (param $places i32)
    (param $lastPlace i32) (param $texts i32) (param $lengths i32) (result i32)
    (local $row i32) (local $place i32) (local $start i32) (local $length i32) (local $copied i32)
    (loop $each
      (i32.store (local.get $lengths) (i32.const -1))
      (block $done
        (br_if $done (i32.eqz (local.tee $row (i32.load (local.get $rows)))))
        (local.set $start (i32.add (local.get $row) (local.get $fixedBytes)))
        (local.set $length (i32.const 0))
        (local.set $place (local.get $places))
        (loop $skip
          (local.set $start (i32.add (local.get $start) (local.get $length)))
          (local.set $length
            (i32.and
              (i32.load (i32.add (local.get $row) (i32.load (local.get $place))))
              (i32.load offset=4 (local.get $place))))
          (if (i32.gt_u (local.get $length) (i32.sub (i32.load offset=4 (local.get $rows)) (local.get $start)))
            (then (return (i32.const 0))))
          (br_if $skip (i32.le_u (local.tee $place (i32.add (local.get $place) (i32.const 8))) (local.get $lastPlace))))
        (br_if $done
          (i32.and
            (i32.load8_u (i32.add (local.get $row) (i32.shr_u (local.get $position) (i32.const 3))))
            (i32.shl (i32.const 1) (i32.and (local.get $position) (i32.const 7)))))
        (local.set $copied (i32.const 0))
        (loop $copy
          (v128.store (i32.add (local.get $texts) (local.get $copied))
            (v128.load (i32.add (local.get $start) (local.get $copied))))
          (br_if $copy (i32.lt_u (local.tee $copied (i32.add (local.get $copied) (i32.const 16))) (local.get $length))))
        (local.set $texts (i32.add (local.get $texts) (local.get $length)))
        (i32.store (local.get $lengths) (local.get $length)))
      (local.set $lengths (i32.add (local.get $lengths) (i32.const 4)))
      (local.set $rows (i32.add (local.get $rows) (i32.const 8)))
      (br_if $each (local.tee $count (i32.sub (local.get $count) (i32.const 1)))))
    (i32.const 1)))
