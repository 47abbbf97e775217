/** The addresses that need no token, from `allowed_ips.conf`. */
import { BlockList, isIP, SocketAddress } from 'node:net';
import { join } from 'node:path';
import { excerpt, ShardwellError } from '../base/errors.js';
import { badLine } from '../base/text/text-file.js';
import type { ConfFiles } from './conf-file.js';

const LOOPBACK = ['127.0.0.0/8', '::1'];
const MAX_REMEMBERED = 10_000;

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return isIP(address) === 4 ? 'ipv4' : 'ipv6';
}

/** One spelling for each address or CIDR range; nothing if the text is neither. */
function canonical(text: string): string | undefined {
  const [, address = '', prefix] = /^([^/%]+)(?:\/(0|[1-9]\d{0,2}))?$/.exec(text) ?? [];
  if (isIP(address) === 0) return undefined;
  const family = familyOf(address);
  const spelled = new SocketAddress({ address, family }).address;
  if (prefix === undefined) return spelled.replace(/^::ffff:(?=\d+\.)/, '');
  return Number(prefix) <= (family === 'ipv4' ? 32 : 128) ? `${spelled}/${prefix}` : undefined;
}

function checked(text: string): string {
  const entry = canonical(text);
  if (entry === undefined) {
    throw new ShardwellError('invalid_request', `"${excerpt(text)}" is not an IP address or CIDR range`);
  }
  return entry;
}

export class Addresses {
  readonly #path: string;
  readonly #entries = new Set<string>();
  /** Asking the block list costs more than answering a `get`, and is done for every request. */
  readonly #verdicts = new Map<string, boolean>();
  #trusted = new BlockList();

  constructor(
    private readonly files: ConfFiles,
    root: string,
  ) {
    this.#path = join(root, 'allowed_ips.conf');
    for (const line of files.entries(this.#path)) {
      const entry = canonical(line.text);
      if (entry === undefined) {
        throw badLine(this.#path, line, `"${excerpt(line.text)}" is not an IP address or CIDR range`);
      }
      this.#entries.add(entry);
    }
    this.#rebuild();
  }

  isTrusted(address: string): boolean {
    let verdict = this.#verdicts.get(address);
    if (verdict === undefined) {
      verdict = isListed(this.#trusted, address);
      if (this.#verdicts.size >= MAX_REMEMBERED) this.#verdicts.clear();
      this.#verdicts.set(address, verdict);
    }
    return verdict;
  }

  list(): string[] {
    return [...this.#entries];
  }

  async add(text: string): Promise<void> {
    const entry = checked(text);
    await this.files.edit(this.#path, (line) => canonical(line) === entry, { key: entry, entry });
    this.#entries.add(entry);
    this.#rebuild();
  }

  async remove(text: string): Promise<boolean> {
    const entry = checked(text);
    await this.files.edit(this.#path, (line) => canonical(line) === entry, { key: entry });
    const removed = this.#entries.delete(entry);
    this.#rebuild();
    return removed;
  }

  #rebuild(): void {
    this.#trusted = listOfRanges(this.list());
    this.#verdicts.clear();
  }
}

/** Of addresses, CIDR ranges and the word `loopback`. */
export function listOfRanges(entries: readonly string[]): BlockList {
  const list = new BlockList();
  for (const entry of entries.flatMap((given) => (given === 'loopback' ? LOOPBACK : [given]))) {
    const [address, prefix] = entry.split('/');
    if (prefix === undefined) list.addAddress(address, familyOf(address));
    else list.addSubnet(address, Number(prefix), familyOf(address));
  }
  return list;
}

const LOOPBACK_LIST = listOfRanges(['loopback']);

export function isLoopback(address: string): boolean {
  return isListed(LOOPBACK_LIST, address);
}

export function isListed(list: BlockList, address: string): boolean {
  return isIP(address) !== 0 && list.check(address, familyOf(address));
}
