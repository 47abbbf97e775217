/** The readers of what arrives on a socket, each against a slow and obvious twin where there is one. */
import { deepStrictEqual, ok } from 'node:assert/strict';
import { isUtf8 } from 'node:buffer';
import { isIP } from 'node:net';
import { test } from 'vitest';
import { ShardwellError } from '../../dist/base/errors.js';
import { JsonReader } from '../../dist/base/json/json-reader.js';
import { stringifyJson } from '../../dist/base/json/json-text.js';
import { BufferMeter } from '../../dist/frontends/buffer-meter.js';
import { translateLegacyLine } from '../../dist/frontends/json/legacy-line.js';
import { LineBuffers } from '../../dist/frontends/partial-line.js';
import { LineReader } from '../../dist/server/ports/line-reader.js';
import { parseProxyHeader } from '../../dist/server/ports/proxy-header.js';
import { tokensOf } from '../../dist/sql/text/lexer.js';
import { isComplete, splitScript } from '../../dist/sql/text/script.js';
import { range } from '../support/random.js';
import { attempt, campaign, REFUSED } from './campaign.js';
import { CONFORMANCE_REQUESTS, STATEMENTS } from './corpus.js';
import { inPieces, mutateBytes, mutateJson } from './mutate.js';

function takeLines(reader: LineReader): string[] {
  const lines: string[] = [];
  for (let line = reader.next(); line !== undefined; line = reader.next()) {
    if (line instanceof ShardwellError) lines.push(line.code);
    else {
      lines.push(line.bytes.toString('latin1', line.start, line.end));
      line.release?.();
    }
  }
  return lines;
}

test('framing gives the same lines however the bytes are cut, and frees its buffers', () =>
  campaign('framing', 40, (random) => {
    const maxBytes = random.pick([20, 70_000]);
    const lengths = range(5).map(() => random.pick([0, 1, 7, 65_536, 65_537, maxBytes, maxBytes + 1]));
    const bytes = mutateBytes(random, lengths.map((length) => 'abcdefg'.repeat(10_001).slice(0, length)).join('\n'));
    const meter = new BufferMeter(2 ** 24);
    const reader = new LineReader(new LineBuffers(maxBytes, meter), 'peer');
    const lines = inPieces(random, bytes).flatMap((piece) => {
      reader.push(piece);
      return random.chance(0.7) ? takeLines(reader) : [];
    });
    reader.end();
    const expected = bytes.toString('latin1').split('\n').filter(Boolean);
    deepStrictEqual(
      [[...lines, ...takeLines(reader)], meter.totalBytes],
      [expected.map((line) => (line.length > maxBytes ? 'request_too_large' : line)), 0],
    );
  }));

function parsedByRuntime(bytes: Buffer): unknown {
  try {
    return JSON.parse(bytes.toString());
  } catch {
    return REFUSED;
  }
}

/** What the reader refuses on purpose, though the grammar allows it. */
const STRICTER = /given twice|unpaired surrogate|nested deeper/;

/** The text lies between bytes that would continue it, to show a read beyond its end. */
function readWhole(bytes: Buffer, read: (reader: JsonReader) => unknown): unknown {
  const reader = new JsonReader().reset(Buffer.from(`[${bytes}1"]}`), 1, 1 + bytes.length);
  try {
    const value = read(reader);
    reader.expectEnd();
    return value;
  } catch (error) {
    if (!(error instanceof ShardwellError) || error.code !== 'invalid_json') throw error;
    return STRICTER.test(error.message) ? undefined : REFUSED;
  }
}

test('the JSON reader agrees with JSON.parse', () =>
  campaign('JSON', 500, (random) => {
    const mutant = mutateJson(random, JSON.stringify(random.pick(CONFORMANCE_REQUESTS)));
    const bytes = isUtf8(mutant) ? mutant : Buffer.from(mutant.toString());
    const expected = parsedByRuntime(bytes);
    const value = readWhole(bytes, (reader) => JSON.parse(stringifyJson(reader.readValue())));
    if (value !== undefined) deepStrictEqual(value, expected);
    const skipped = readWhole(bytes, (reader) => {
      while (!reader.skip(reader.position + random.below(50)));
      return true;
    });
    if (skipped !== undefined) deepStrictEqual(skipped === REFUSED, expected === REFUSED);
    if (bytes[0] !== 0x7b) return;
    const skimmed = readWhole(bytes, (reader) => {
      while (!reader.skim(reader.position + random.below(50)));
      return true;
    });
    ok(skimmed === true || expected === REFUSED, 'skim passes over all valid JSON');
  }));

const LEGACY_LINES = [
  'insert|d|o|k|{"a":[1,"x"]}',
  'find|d|o|[{"field":"a"}]|0|5|a,b',
  'add-index|d|o|a|-f',
  'size|d|o',
];

test('a legacy line becomes JSON that has only its own members', () =>
  campaign('legacy line', 500, (random) => {
    const line = mutateBytes(random, random.pick(LEGACY_LINES).replaceAll('|', '\x1f')).toString();
    const json = attempt(() => translateLegacyLine(line));
    if (json === REFUSED || json === undefined) return;
    const { mode, dir = '', object = '', criteria: _, ...others } = JSON.parse(json.toString());
    const values = line.split('\x1f');
    deepStrictEqual([mode, dir, object], [values[0], values[1] ?? '', values[2] ?? '']);
    ok(Object.keys(others).length <= values.slice(3).length);
  }));

const VERSION_2 = '0d0a0d0a000d0a515549540a';
const PROXY_HEADERS = [
  ...['TCP4 192.0.2.1 192.0.2.2 1 65535', 'TCP6 2001:db8::1 ::ffff:192.0.2.2 80 0', 'UNKNOWN x'].map((text) =>
    Buffer.from(`PROXY ${text}\r\n{}`),
  ),
  ...['2111000cc0000201c000020200010002', `21210028${'20010db8'.repeat(10)}`, '20000000'].map((hex) =>
    Buffer.from(`${VERSION_2}${hex}7b7d`, 'hex'),
  ),
];

test('the verdict on a PROXY header does not depend on how much of it has come', () =>
  campaign('PROXY', 500, (random) => {
    const bytes = mutateBytes(random, random.pick(PROXY_HEADERS));
    const [header, early] = [bytes, bytes.subarray(0, random.below(bytes.length))].map(parseProxyHeader);
    if (early !== 'incomplete') deepStrictEqual(early, header);
    if (header === 'incomplete') ok(bytes.length < 107 || bytes[0] === 0x0d);
    if (typeof header === 'string') return;
    ok(header.length <= bytes.length && (header.address === '' || isIP(header.address) > 0));
    deepStrictEqual(parseProxyHeader(bytes.subarray(0, header.length - 1)), 'incomplete');
  }));

function checkInOrder(spans: readonly { start: number; end: number }[], length: number): void {
  for (const [place, { start, end }] of spans.entries()) {
    ok(start >= (spans[place - 1]?.end ?? 0) && start < end && end <= length, `span ${place} is ${start} to ${end}`);
  }
}

test('SQL tokens and statements lie in order within their text', () =>
  campaign('SQL lexer', 500, (random) => {
    const text = mutateBytes(random, `${random.pick(STATEMENTS)};\n${random.pick(STATEMENTS)}`).toString();
    checkInOrder(splitScript(text), text.length);
    const tokens = attempt(() => [...tokensOf(text)]);
    if (tokens === REFUSED) return;
    checkInOrder(tokens, text.length);
    deepStrictEqual(isComplete(text), tokens.at(-1)?.kind === 'symbol' && tokens.at(-1)?.text === ';');
  }));
