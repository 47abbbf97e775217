/** The header of the PROXY protocol, versions 1 and 2, by which a proxy says whose connection it is passing on. */
import { isIP, SocketAddress } from 'node:net';

const V1_START = Buffer.from('PROXY ');
const V1_MAX_BYTES = 107;
const V1_LINE =
  /^PROXY (?:UNKNOWN(?: .*)?|TCP([46]) ([\da-fA-F:.]+) ([\da-fA-F:.]+) (0|[1-9]\d{0,4}) (0|[1-9]\d{0,4}))$/s;
const V2_START = Buffer.from('\r\n\r\n\0\r\nQUIT\n');
const V2_FIXED_BYTES = 16;
const V2_LOCAL = 0x20;
const V2_PROXY = 0x21;
/** The bytes of the addresses and ports, by family: unspecified, IPv4, IPv6, Unix. */
const V2_ADDRESS_BYTES = [0, 12, 36, 216];

export interface ProxyHeader {
  readonly length: number;
  /** Empty if the proxy speaks for itself, or does not know. */
  readonly address: string;
}

export function parseProxyHeader(bytes: Buffer): ProxyHeader | 'incomplete' | 'invalid' {
  const startsAs = (start: Buffer): boolean => bytes.subarray(0, start.length).equals(start.subarray(0, bytes.length));
  if (startsAs(V1_START)) return parseVersion1(bytes);
  return startsAs(V2_START) ? parseVersion2(bytes) : 'invalid';
}

function parseVersion1(bytes: Buffer): ReturnType<typeof parseProxyHeader> {
  const end = bytes.subarray(0, V1_MAX_BYTES).indexOf('\n');
  if (end < 0) return bytes.length < V1_MAX_BYTES ? 'incomplete' : 'invalid';
  const match = bytes[end - 1] === 0x0d ? V1_LINE.exec(bytes.toString('latin1', 0, end - 1)) : null;
  if (match === null) return 'invalid';
  const [, version, source, target, ...ports] = match;
  if (version === undefined) return { length: end + 1, address: '' };
  const isValid =
    [source, target].every((address) => isIP(address) === Number(version)) &&
    ports.every((port) => Number(port) <= 65535);
  return isValid ? { length: end + 1, address: version === '4' ? source : canonicalV6(source) } : 'invalid';
}

function parseVersion2(bytes: Buffer): ReturnType<typeof parseProxyHeader> {
  if (bytes.length < V2_FIXED_BYTES) return 'incomplete';
  const [command, family, transport, rest] = [bytes[12], bytes[13] >> 4, bytes[13] & 15, bytes.readUInt16BE(14)];
  const length = V2_FIXED_BYTES + rest;
  if (command !== V2_LOCAL && (command !== V2_PROXY || transport > 2 || !(rest >= V2_ADDRESS_BYTES[family]))) {
    return 'invalid';
  }
  if (bytes.length < length) return 'incomplete';
  const isTcp = command === V2_PROXY && transport === 1;
  if (isTcp && family === 1) return { length, address: bytes.subarray(V2_FIXED_BYTES, V2_FIXED_BYTES + 4).join('.') };
  if (!isTcp || family !== 2) return { length, address: '' };
  return {
    length,
    address: canonicalV6(bytes.toString('hex', V2_FIXED_BYTES, V2_FIXED_BYTES + 16).replace(/.{4}(?!$)/g, '$&:')),
  };
}

function canonicalV6(address: string): string {
  return new SocketAddress({ address, family: 'ipv6' }).address;
}
