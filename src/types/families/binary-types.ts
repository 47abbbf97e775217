/** The types that are stored as raw bytes: UUIDs, blobs, and addresses, which start with their version, 4 or 6. */
import { isIP, SocketAddress } from 'node:net';
import type { ByteString, ByteWriter } from '../../base/bytes.js';
import { decodeBase64 } from '../../base/text/base64.js';
import { type Field, invalidValue, MAX_VALUE_BYTES, shortText } from '../field.js';
import { type Codec, defineType, type FieldType, type Sizing } from '../field-type.js';

const UUID = /^[0-9a-f]{8}(-?)[0-9a-f]{4}\1[0-9a-f]{4}\1[0-9a-f]{4}\1[0-9a-f]{12}$/i;

export function formatUuid(bytes: Buffer): string {
  return bytes.toString('hex').replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}

const uuidCodec: Codec = {
  encode(out, field, bytes, start, end) {
    const text = shortText(bytes, start, end);
    if (!UUID.test(text)) throw invalidValue(field, 'a UUID', bytes, start, end);
    out.append(Buffer.from(text.replaceAll('-', ''), 'hex'));
  },
  decode: (out, _field, bytes, start, end) => out.latin1(formatUuid(bytes.subarray(start, end))),
};

const blobCodec: Codec = {
  encode(out, field, bytes, start, end) {
    const decoded = decodeBase64(bytes.toString('latin1', start, end));
    if (decoded === undefined) throw invalidValue(field, 'base64', bytes, start, end);
    out.append(decoded);
  },
  decode: (out, _field, bytes, start, end) => out.utf8(bytes.toString('base64', start, end)),
};

const blobSizing: Sizing = {
  usage: `write blob:N, N from 1 to ${MAX_VALUE_BYTES}`,
  shapeOf: ([length = MAX_VALUE_BYTES, ...more]) =>
    length >= 1 && length <= MAX_VALUE_BYTES && more.length === 0 ? { length } : undefined,
  sizesOf: ({ length }) => (length < MAX_VALUE_BYTES ? [length] : []),
};

function bytesOfGroup(group: string): number[] {
  if (group.includes('.')) return group.split('.').map(Number);
  return group === '' ? [] : [Number.parseInt(group, 16) >> 8, Number.parseInt(group, 16) & 255];
}

function parseAddress(text: string): Buffer | undefined {
  const version = text.includes('%') ? 0 : isIP(text);
  if (version === 0) return undefined;
  const [head, tail = []] = text.split('::').map((half) => half.split(':').flatMap(bytesOfGroup));
  const zeros = new Array((version === 4 ? 4 : 16) - head.length - tail.length).fill(0);
  return Buffer.from([version, ...head, ...zeros, ...tail]);
}

function printAddress(out: ByteWriter, _field: Field, bytes: Buffer, start: number, end: number): void {
  if (bytes[start] === 4) out.latin1(bytes.subarray(start + 1, end).join('.'));
  else {
    const address = bytes.toString('hex', start + 1, end).replace(/.{4}(?!$)/g, '$&:');
    out.latin1(new SocketAddress({ address, family: 'ipv6' }).address);
  }
}

function addressType(names: string[], size: number, version?: 4 | 6): FieldType {
  const encode: Codec['encode'] = (out, field, bytes, start, end) => {
    const address = parseAddress(shortText(bytes, start, end));
    if (address === undefined || address[0] !== (version ?? address[0])) {
      throw invalidValue(field, `an IP${version === undefined ? '' : `v${version}`} address`, bytes, start, end);
    }
    out.append(address);
  };
  return defineType({ storage: 'bytes', family: 'ip', size, codec: { encode, decode: printAddress }, sql: { names } });
}

/** The first and last stored address of a range such as `10.0.0.0/8`, or of one address. */
export function parseCidr(text: string): [ByteString, ByteString] | undefined {
  const [, spelled = '', prefix] = /^([^/]{2,45})(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const address = parseAddress(spelled);
  if (address === undefined) return undefined;
  const fixedBits = prefix === undefined ? 8 * address.length : 8 + Number(prefix);
  if (fixedBits > 8 * address.length) return undefined;
  const freeBitsOf = (index: number): number => 255 >> Math.min(8, Math.max(0, fixedBits - 8 * index));
  return [
    String.fromCharCode(...address.map((byte, index) => byte & ~freeBitsOf(index))),
    String.fromCharCode(...address.map((byte, index) => byte | freeBitsOf(index))),
  ];
}

export const BINARY_TYPES = {
  uuid: defineType({ storage: 'bytes', family: 'uuid', size: 16, codec: uuidCodec, sql: { names: ['uuid'] } }),
  blob: defineType({
    storage: 'bytes',
    family: 'blob',
    size: 4,
    maxBytes: MAX_VALUE_BYTES,
    empty: '',
    codec: blobCodec,
    sizing: blobSizing,
    sql: { names: ['blob', 'bytea', 'binary', 'varbinary'] },
  }),
  ipv4: addressType(['ipv4'], 4, 4),
  ipv6: addressType(['ipv6'], 16, 6),
  ip: addressType(['inet', 'ip'], 17),
};
