;; Looks for a needle in the texts of a dictionary, and sets a byte of $verdicts for the code of each text that has it.
;; Text n is $bytes from $starts[n] to $starts[n + 1], which are u32; code 0 is NULL. A needle is 32 bytes and then 32
;; bytes of bits to ignore: it is at a place where each byte, with those bits set, is the needle's. That lets anything
;; follow a shorter needle. See rows.wat for the conventions.
(module
  (import "arena" "memory" (memory 1 65536 shared))

  (func $isAt (param $needle i32) (param $text i32) (result i32)
    (i8x16.all_true
      (v128.and
        (i8x16.eq
          (v128.or (v128.load (local.get $text)) (v128.load offset=32 (local.get $needle)))
          (v128.load (local.get $needle)))
        (i8x16.eq
          (v128.or (v128.load offset=16 (local.get $text)) (v128.load offset=48 (local.get $needle)))
          (v128.load offset=16 (local.get $needle))))))

  ;; At the start, or the end, of the texts that are at most $slack bytes longer than the needle.
  (func (export "findAtEdge")
    (param $bytes i32) (param $starts i32) (param $codeCount i32) (param $needle i32) (param $length i32)
    (param $verdicts i32) (param $slack i32) (param $atEnd i32)
    (local $code i32) (local $start i32) (local $spare i32)
    (loop $codes
      (if (i32.eq (local.tee $code (i32.add (local.get $code) (i32.const 1))) (local.get $codeCount)) (then (return)))
      (local.set $start (i32.load (local.tee $starts (i32.add (local.get $starts) (i32.const 4)))))
      (local.set $spare
        (i32.sub (i32.sub (i32.load offset=4 (local.get $starts)) (local.get $start)) (local.get $length)))
      ;; As an unsigned number, what a text that is too short has to spare is too much.
      (br_if $codes (i32.gt_u (local.get $spare) (local.get $slack)))
      (if
        (call $isAt (local.get $needle)
          (i32.add (i32.add (local.get $bytes) (local.get $start)) (i32.mul (local.get $spare) (local.get $atEnd))))
        (then (i32.store8 (i32.add (local.get $verdicts) (local.get $code)) (i32.const 1))))
      (br $codes)))

  ;; The first place from $at on that has the needle, which is not empty; or one beyond $limit if there is none up to
  ;; there. Sixteen places at a time are tried by the needle's first, middle and last byte.
  (func $search (param $needle i32) (param $length i32) (param $at i32) (param $limit i32) (result i32)
    (local $middle i32) (local $last i32) (local $likely i32) (local $place i32)
    (local $firstByte v128) (local $middleByte v128) (local $lastByte v128)
    (local $firstIgnored v128) (local $middleIgnored v128) (local $lastIgnored v128)
    (local.set $middle (i32.shr_u (local.get $length) (i32.const 1)))
    (local.set $last (i32.sub (local.get $length) (i32.const 1)))
    (local.set $firstByte (v128.load8_splat (local.get $needle)))
    (local.set $firstIgnored (v128.load8_splat offset=32 (local.get $needle)))
    (local.set $middleByte (v128.load8_splat (i32.add (local.get $needle) (local.get $middle))))
    (local.set $middleIgnored (v128.load8_splat offset=32 (i32.add (local.get $needle) (local.get $middle))))
    (local.set $lastByte (v128.load8_splat (i32.add (local.get $needle) (local.get $last))))
    (local.set $lastIgnored (v128.load8_splat offset=32 (i32.add (local.get $needle) (local.get $last))))
    (loop $places
      (local.set $likely
        (i8x16.bitmask
          (v128.and
            (i8x16.eq (v128.or (v128.load (local.get $at)) (local.get $firstIgnored)) (local.get $firstByte))
            (v128.and
              (i8x16.eq
                (v128.or (v128.load (i32.add (local.get $at) (local.get $middle))) (local.get $middleIgnored))
                (local.get $middleByte))
              (i8x16.eq
                (v128.or (v128.load (i32.add (local.get $at) (local.get $last))) (local.get $lastIgnored))
                (local.get $lastByte))))))
      (if (local.get $likely)
        (then
          (loop $tries
            (local.set $place (i32.add (local.get $at) (i32.ctz (local.get $likely))))
            (if (call $isAt (local.get $needle) (local.get $place)) (then (return (local.get $place))))
            (br_if $tries
              (local.tee $likely (i32.and (local.get $likely) (i32.sub (local.get $likely) (i32.const 1))))))))
      (br_if $places (i32.le_u (local.tee $at (i32.add (local.get $at) (i32.const 16))) (local.get $limit))))
    (local.get $at))

  ;; Searches all the texts as one, and then sees which of them a find lies in.
  (func (export "findAnywhere")
    (param $bytes i32) (param $starts i32) (param $codeCount i32) (param $needle i32) (param $length i32)
    (param $verdicts i32)
    (local $at i32) (local $end i32) (local $code i32) (local $textEnd i32)
    (local.set $end
      (i32.add (local.get $bytes)
        (i32.load (i32.add (local.get $starts) (i32.shl (local.get $codeCount) (i32.const 2))))))
    (local.set $at (local.tee $textEnd (local.get $bytes)))
    (loop $finds
      (local.set $at (call $search (local.get $needle) (local.get $length) (local.get $at) (local.get $end)))
      (if (i32.ge_u (local.get $at) (local.get $end)) (then (return)))
      (loop $codes
        (local.set $code (i32.add (local.get $code) (i32.const 1)))
        (local.set $textEnd
          (i32.add (local.get $bytes)
            (i32.load offset=4 (i32.add (local.get $starts) (i32.shl (local.get $code) (i32.const 2))))))
        (br_if $codes (i32.le_u (local.get $textEnd) (local.get $at))))
      ;; If the first find in a text runs past its end, so do all others.
      (if (i32.le_u (i32.add (local.get $at) (local.get $length)) (local.get $textEnd))
        (then (i32.store8 (i32.add (local.get $verdicts) (local.get $code)) (i32.const 1))))
      (local.set $at (local.get $textEnd))
      (br $finds))))
