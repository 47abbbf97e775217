/** Each hand-written fast path is held to a library, or to the obvious way. */

import { crc32c } from '@node-rs/crc32';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import xxhash from 'xxhash-wasm';
import { ByteWriter, copyBytes, sameWords, Words } from '../../dist/base/bytes.js';
import { JsonNumber, JsonReader } from '../../dist/base/json/json-reader.js';
import { writeJsonString } from '../../dist/base/json/quoting.js';
import {
  formatScaled,
  parseDecimal,
  parseShortDecimal,
  scaleDecimal,
  toExact,
  writeDigits,
  writeDouble,
  writeScaled,
} from '../../dist/base/numbers.js';
import { transferable } from '../../dist/engine/threads/messages.js';
import { NumberDictionary } from '../../dist/exec/aggregate/number-dictionary.js';
import { RequestSplitter } from '../../dist/frontends/json/request.js';
import { checksum } from '../../dist/storage/checksum.js';
import { HashChains } from '../../dist/storage/shard/hash-chains.js';
import { hashKey } from '../../dist/storage/shard/key-hash.js';
import { readOrdered, writeOrderedCell } from '../../dist/types/order.js';
import { Random, range, SEED } from '../support/random.js';

fc.configureGlobal({ seed: SEED, numRuns: 2000 });

const written = (write) => {
  const out = new ByteWriter(1);
  write(out);
  return out.view();
};
const readerOf = (text: string) => new JsonReader().reset(Buffer.from(`${text}9`), 0, Buffer.byteLength(text));
const plain = (value) => {
  if (value instanceof JsonNumber) return Number(value.text);
  if (value instanceof Map) return Object.fromEntries([...value].map(([key, member]) => [key, plain(member)]));
  return Array.isArray(value) ? value.map(plain) : value;
};
const succeeds = (action) => {
  try {
    action();
    return true;
  } catch {
    return false;
  }
};

test('checksums and key hashes equal those of the libraries', async () => {
  const { h32Raw } = await xxhash();
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 500, size: 'max' }), fc.nat(70), (array, length) => {
      const bytes = Buffer.from([7, ...array]);
      const cut = Math.min(bytes.length, 1 + length);
      expect(checksum(bytes, cut, bytes.length, checksum(bytes, 1, cut))).toBe(crc32c(array) | 0);
      expect(hashKey(bytes, 1, cut)).toBe(h32Raw(bytes.subarray(1, cut)) | 0);
    }),
  );
});

test('the JSON reader reads, and skims, what JSON.parse does', () => {
  fc.assert(
    fc.property(fc.json({ stringUnit: 'binary' }), (json) => {
      expect(JSON.stringify(plain(readerOf(json).readValue()))).toBe(JSON.stringify(JSON.parse(json)));
      for (const method of ['skip', 'skim']) {
        const reader = readerOf(`[${json}]`);
        while (!reader[method](reader.position + 3));
        expect(reader.position).toBe(reader.end);
      }
    }),
  );
});

test('the JSON reader refuses what JSON.parse does', () => {
  const pieces = fc.constantFrom(...'{}[]":,\\-+.01eu \t\x01', 'true', 'null', 'nul', '"a"', '"a":', '\\u00e9', '\\n');
  fc.assert(
    fc.property(fc.array(pieces, { maxLength: 7 }), (parts) => {
      const reader = readerOf(parts.join(''));
      expect(succeeds(() => reader.skip() && reader.expectEnd())).toBe(succeeds(() => JSON.parse(parts.join(''))));
    }),
    { numRuns: 30_000 },
  );
});

test('a splitter that remembers how requests began reads each as JSON.parse does', () => {
  const splitter = new RequestSplitter();
  const value = fc.constantFrom('"a"', '"ab"', '1', '12', '"é"', '""');
  fc.assert(
    fc.property(
      value,
      value,
      value,
      fc.constantFrom('}', ',"key":1}', ' }', '2}', ',}', '', '}}'),
      (mode, dir, object, rest) => {
        const line = `{"mode":${mode},"dir":${dir},"object":${object}${rest}`;
        const split = () => splitter.split(Buffer.from(`xx${line}`), 2, 2 + Buffer.byteLength(line));
        expect(succeeds(split)).toBe(succeeds(() => JSON.parse(line)));
        if (!succeeds(split)) return;
        const request = split();
        expect(request.names.map((name) => [name, request.name(name) ?? ''])).toEqual(
          Object.entries(JSON.parse(line)).map(([name, member]) => [name, String(member)]),
        );
      },
    ),
  );
});

test('text is quoted as JSON.stringify quotes it', () => {
  fc.assert(
    fc.property(
      fc.string({ maxLength: 40 }),
      fc.string({ unit: 'binary' }),
      fc.string({ unit: 'binary-ascii' }),
      (...parts) => {
        const bytes = Buffer.from(parts.join(''));
        expect(written((out) => writeJsonString(out, bytes, 0, bytes.length)).toString()).toBe(
          JSON.stringify(parts.join('')),
        );
      },
    ),
  );
});

test('short decimals are parsed and printed as long ones are', () => {
  const digits = fc.oneof(
    fc.bigInt(-99_999n, 99_999n),
    fc.bigInt(-(2n ** 54n), 2n ** 54n),
    fc.bigInt(-(2n ** 63n), 2n ** 63n),
  );
  fc.assert(
    fc.property(digits, fc.nat(18), (value, scale) => {
      const text = formatScaled(value, scale);
      const bytes = Buffer.from(text);
      expect(written((out) => writeScaled(out, toExact(value), scale)).toString()).toBe(text);
      expect(scaleDecimal(parseDecimal(text), scale)).toEqual({ floor: value, ceiling: value, nearest: value });
      expect([Number.NaN, toExact(value)]).toContainEqual(parseShortDecimal(bytes, 0, bytes.length, scale));
      expect([Number.NaN, Number(text)]).toContainEqual(parseShortDecimal(bytes, 0, bytes.length, undefined));
    }),
  );
});

test('integers at the edges of each width are printed as big integers are', () => {
  const edges = [2 ** 31, 2 ** 32, 2 ** 53 - 2, ...range(16).flatMap((power) => [10 ** power, 9 * 10 ** power])];
  for (const value of edges.flatMap((edge) => [edge - 1, edge, edge + 1])) {
    const digits = String(BigInt(value));
    for (const places of range(19)) {
      const width = Math.max(digits.length, places);
      expect(String(written((out) => writeDigits(out, value, width)))).toBe(digits.padStart(width, '0'));
      expect(String(written((out) => writeScaled(out, -value, places)))).toBe(formatScaled(-BigInt(value), places));
    }
  }
});

test('doubles are printed as String prints them', () => {
  const decimal = fc.tuple(fc.oneof(fc.integer(), fc.maxSafeInteger(), fc.nat(1000)), fc.nat(9));
  const edge = fc.constantFrom(0, -0, 1e-6, 1e-7, 5e-7, 1e9, 999_999_999.999_999, 0.1 + 0.2, 1e21, 100, -10.5);
  const short = decimal.map(([digits, scale]) => Number(`${digits}e-${scale}`));
  fc.assert(
    fc.property(
      fc.oneof(fc.double(), short, edge),
      (value) => String(written((out) => writeDouble(out, value))) === String(value),
    ),
  );
});

test('words are written as their text is', () => {
  fc.assert(
    fc.property(fc.array(fc.string({ unit: 'binary' })), (texts) =>
      written((out) => {
        for (const text of texts) out.words(new Words(text));
      }).equals(Buffer.from(texts.join(''))),
    ),
    { numRuns: 200 },
  );
});

test('ranges are copied and compared as Buffer does, at any length and alignment, in shared memory too', () => {
  const random = new Random(SEED);
  const content = random.bytes(420);
  const bufferOf = () => Buffer.from(new (random.pick([ArrayBuffer, SharedArrayBuffer]))(430), random.below(8), 420);
  for (const length of range(400)) {
    const [source, target, expected] = [bufferOf().fill(content), bufferOf(), Buffer.alloc(420)];
    const [start, at] = range(2).map(() => random.pick([random.below(16), 420 - length]));
    source.copy(expected, at, start, start + length);
    copyBytes(source, start, start + length, target, at);
    expect([target.equals(expected), sameWords(source, start, target, at, length)]).toEqual([true, true]);
    target[at + random.pick([length - 1, random.below(length)])] ^= 1 << random.below(8);
    expect(sameWords(source, start, target, at, length)).toBe(length === 0);
  }
});

test('a dictionary of numbers gives the entries that a Map would', () => {
  const random = new Random(SEED);
  for (const base of [0, -300, 1e9, 2 ** 53 - 500, 0.5]) {
    const [dictionary, expected] = [new NumberDictionary(), new Map()];
    for (const _ of range(5000)) {
      const key = base + random.below(1000) + random.pick([0, 0, 0, 2 ** 32, 1e-9]);
      const isClaim = random.chance(0.01);
      if (isClaim || !expected.has(key)) expected.set(isClaim ? {} : key, expected.size);
      if (isClaim) dictionary.claim();
      else if (dictionary.intern(key) !== expected.get(key)) expect.unreachable(`the entry of ${key}`);
    }
    expect(dictionary.size).toBe(expected.size);
  }
});

test.each([1, 40])('the large entries of %i applied writes are moved between threads, and not copied', (count) => {
  const applied = [10, ...range(count).map(() => 2 ** 15)].map((size) => ({ entries: new Uint8Array(size) }));
  structuredClone(applied, { transfer: transferable(applied) });
  expect(applied.map(({ entries }) => entries.length)).toEqual([10, ...range(count).map(() => 0)]);
});

test.each([
  ['integer', fc.oneof(fc.integer({ min: -300, max: 300 }), fc.maxSafeInteger(), fc.bigInt().map(toExact))],
  ['double', fc.double({ noNaN: true, noDefaultInfinity: true }).map((value) => value + 0)],
  ['text', fc.string({ unit: fc.constantFrom('\0', '\x01', '\x02', 'a', '\xff') })],
])('the ordered bytes of %s values sort as they do, and read back', (kind, value) => {
  fc.assert(
    fc.property(fc.option(value), value, (left, right) => {
      const [leftBytes, rightBytes] = [left, right].map((cell) => written((out) => writeOrderedCell(out, kind, cell)));
      expect(leftBytes.compare(rightBytes)).toBe(left === null || left < right ? -1 : Number(left > right));
      expect(readOrdered(Buffer.concat([leftBytes, rightBytes]), 0, kind, false)).toEqual({
        cell: left,
        end: leftBytes.length,
      });
    }),
  );
});

test('hash chains find the slots that a search of all would', () => {
  const steps = fc.array(fc.option(fc.constantFrom(0, 16, 32, -16, 2 ** 31 - 1, 5, 1029), { freq: 4 }), {
    size: 'large',
  });
  fc.assert(
    fc.property(steps, (hashes) => {
      const [chains, held] = [new HashChains(), []];
      for (const hash of hashes) {
        if (hash !== null) chains.push(held[held.push(hash) - 1]);
        else if (held.pop() !== undefined) chains.pop();
      }
      for (const hash of new Set(hashes.filter((one) => one !== null))) {
        const found = [];
        for (let slot = chains.find(hash); slot >= 0; slot = chains.find(hash, slot)) found.unshift(slot);
        expect(found).toEqual([...held.keys()].filter((slot) => held[slot] === hash));
      }
    }),
    { seed: SEED },
  );
});
