/** The two calls of the C library that Node.js does not offer. Their constants are Linux's. */
import { constants } from 'node:os';
import { getSystemErrorName } from 'node:util';
import { requirePackage } from './require.js';

const [AF_NETLINK, NETLINK_SOCK_DIAG] = [16, 4];
const [SOCK_DGRAM, SOCK_NONBLOCK, SOCK_CLOEXEC] = [2, 0o4000, 0o2000000];
const [LOCK_SH, LOCK_EX, LOCK_NB] = [1, 2, 4];

/** Returns the result, or the error's number negated. */
function call(name: string, ...values: number[]): number {
  const koffi: typeof import('koffi') = requirePackage('koffi');
  const types = values.map(() => 'int');
  const result: number = koffi.load(null).func(name, 'int', types)(...values);
  return result < 0 ? -koffi.errno() : result;
}

function checked(syscall: string, result: number): number {
  if (result >= 0) return result;
  const code = getSystemErrorName(result);
  throw Object.assign(new Error(`${code}: ${syscall} failed`), { syscall, code });
}

/** A descriptor on which the kernel answers questions about sockets: see sock_diag(7). */
export function openSocketDiagnostics(): number {
  return checked('socket', call('socket', AF_NETLINK, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, NETLINK_SOCK_DIAG));
}

/** flock(2), which unlike other locks can be taken on a folder. Closing the descriptor frees it. */
export function tryFlock(descriptor: number, shared: boolean): boolean {
  const result = call('flock', descriptor, (shared ? LOCK_SH : LOCK_EX) | LOCK_NB);
  return result !== -constants.errno.EWOULDBLOCK && checked('flock', result) === 0;
}
