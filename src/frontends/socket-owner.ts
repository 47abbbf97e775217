/**
 * Finds who owns the other end of a loopback connection. The kernel looks that one socket up by its addresses, so the
 * cost does not depend on how many are open. The messages are those of sock_diag(7), for TCP:
 *   request  netlink header[16] | family u8 | protocol u8 | 0 u16 | states u32 | socket
 *   reply    netlink header[16] | family u8 | state u8 | 0 u16 | socket | 3 numbers u32 | uid u32 | inode u32
 *   socket   own port, peer's port (big-endian u16) | own address[16] | peer's address[16] | interface u32 | cookie u64
 */
import { readSync, writeSync } from 'node:fs';
import { isIPv4, type Socket } from 'node:net';
import { systemErrorCode } from '../base/errors.js';
import { openSocketDiagnostics } from '../base/system-calls.js';
import { isOwnOrRoot } from '../storage/disk/file-owners.js';

const [AF_INET, AF_INET6, IPPROTO_TCP, TCP_LISTEN] = [2, 10, 6, 10];
const [SOCK_DIAG_BY_FAMILY, NLM_F_REQUEST] = [20, 1];
const REQUEST = {
  length: 0,
  type: 4,
  flags: 6,
  family: 16,
  protocol: 17,
  ports: 24,
  addresses: 28,
  cookie: 64,
  end: 72,
};
const REPLY = { type: 4, state: 17, uid: 80, inode: 84, end: 88 };
const IPV6_LOOPBACK = [...new Array<number>(15).fill(0), 1];

const reply = Buffer.alloc(1024);
const verdicts = new WeakMap<Socket, boolean>();
let diagnostics: number | undefined;

/** Whether the peer is a process on this machine, of this process's user or of root. In any doubt it is not. */
export function isOwnUser(socket: Socket): boolean {
  let verdict = verdicts.get(socket);
  if (verdict === undefined) {
    const request = requestFor(socket);
    const uid = request && ownerIn(request);
    verdict = uid !== undefined && isOwnOrRoot(uid);
    verdicts.set(socket, verdict);
  }
  return verdict;
}

/** Nothing, for an address that is not loopback. */
function bytesOf(address = ''): number[] | undefined {
  const plain = address.replace(/^::ffff:/, '');
  if (isIPv4(plain) && plain.startsWith('127.')) return plain.split('.').map(Number);
  return address === '::1' ? IPV6_LOOPBACK : undefined;
}

function requestFor({ remoteAddress, remotePort = 0, localAddress, localPort = 0 }: Socket): Buffer | undefined {
  const [theirs, ours] = [bytesOf(remoteAddress), bytesOf(localAddress)];
  if (theirs === undefined || ours === undefined) return undefined;
  const request = Buffer.alloc(REQUEST.end);
  request.writeUInt32LE(request.length, REQUEST.length);
  request.writeUInt16LE(SOCK_DIAG_BY_FAMILY, REQUEST.type);
  request.writeUInt16LE(NLM_F_REQUEST, REQUEST.flags);
  request[REQUEST.family] = theirs === IPV6_LOOPBACK ? AF_INET6 : AF_INET;
  request[REQUEST.protocol] = IPPROTO_TCP;
  request.writeUInt16BE(remotePort, REQUEST.ports);
  request.writeUInt16BE(localPort, REQUEST.ports + 2);
  request.set(theirs, REQUEST.addresses);
  request.set(ours, REQUEST.addresses + 16);
  // All ones stand for any cookie.
  return request.fill(0xff, REQUEST.cookie);
}

/** The kernel has answered by the time that the write returns. */
function ownerIn(request: Buffer): number | undefined {
  try {
    diagnostics ??= openSocketDiagnostics();
    writeSync(diagnostics, request);
    if (readSync(diagnostics, reply) < REPLY.end || reply.readUInt16LE(REPLY.type) !== SOCK_DIAG_BY_FAMILY)
      return undefined;
  } catch (error) {
    if (systemErrorCode(error) === undefined) throw error;
    return undefined;
  }
  // A socket that its process has closed has no inode, and shows as root's. For one that is gone, a listener may answer.
  const isOpen = reply.readUInt32LE(REPLY.inode) !== 0 && reply[REPLY.state] !== TCP_LISTEN;
  return isOpen ? reply.readUInt32LE(REPLY.uid) : undefined;
}
