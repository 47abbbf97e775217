/** `bulk-insert` and `bulk-delete`: stream a file or stdin to the server in pieces. */

import { ShardwellError, toFailure } from '../../base/errors.js';
import { type BulkTarget, BulkWriter } from '../../client/bulk-writer.js';
import { ReplyError } from '../../client/messages.js';
import type { Invocation } from '../command.js';
import { withConnection } from '../endpoint.js';
import { Input } from '../input.js';
import { onInterrupt } from '../interrupt.js';
import { usageError } from '../invocation.js';
import { ItemSplitter } from '../item-splitter.js';
import { print } from '../output.js';
import { type Progress, startProgress } from '../progress.js';

export function bulk(invocation: Invocation, mode: BulkTarget['mode']): Promise<number> {
  const { dir, object, file } = invocation.arguments;
  if (file === '' && process.stdin.isTTY) {
    throw usageError(invocation, 'Give a file, or pipe the JSON in');
  }
  const input = Input.open(file, invocation.flags);
  return withConnection(invocation, async (connection) => {
    const load = new Load(input, mode, (keyed) => new BulkWriter(connection, { mode, dir, object }, keyed));
    const stopListening = onInterrupt((exitCode) => {
      load.progress?.stop();
      console.error(`${invocation.program.name}: interrupted\n${load.account()}`);
      process.exit(exitCode);
    });
    try {
      const writer = await load.run();
      await print(`${writer.reply}\n`);
      return writer.totals.errors === 0 ? 0 : 1;
    } catch (error) {
      throw withAccount(error, load);
    } finally {
      stopListening();
    }
  });
}

function withAccount(error: unknown, load: Load): Error {
  if (error instanceof ReplyError) {
    if (load.hasWritten) {
      console.error(load.account());
    }
    return error;
  }
  const { code, message, hint } = toFailure(error);
  // The account says exactly what a lost connection leaves in doubt.
  const lines = [code === 'connection_failed' ? undefined : hint, load.account()];
  return new ShardwellError(code, message, lines.filter(Boolean).join('\n'));
}

class Load {
  progress: Progress | undefined;
  #writer: BulkWriter | undefined;
  readonly #holds: 'records' | 'keys';

  constructor(
    private readonly input: Input,
    mode: BulkTarget['mode'],
    private readonly openWriter: (keyed: boolean) => BulkWriter,
  ) {
    this.#holds = mode === 'bulk-insert' ? 'records' : 'keys';
  }

  async run(): Promise<BulkWriter> {
    // What can be read twice is checked to its end first, so that a broken file writes nothing.
    if (this.input.size !== undefined) {
      await this.#pass('Checking', async () => {});
    }
    await this.#pass('Sending', async (items, keyed) => {
      this.#writer ??= this.openWriter(keyed);
      await this.#writer.add(items);
    });
    this.#writer ??= this.openWriter(false);
    await this.#writer.finish();
    return this.#writer;
  }

  get hasWritten(): boolean {
    return this.#writer !== undefined && this.#writer.settled + this.#writer.unconfirmed > 0;
  }

  /** What has become of the input so far. */
  account(): string {
    if (this.#writer === undefined || !this.hasWritten) {
      return 'Nothing was written.';
    }
    const { settled, unconfirmed, reply } = this.#writer;
    return [
      settled > 0 && `The first ${settled} ${this.#holds} were applied: ${reply}.`,
      unconfirmed > 0 &&
        `The ${settled > 0 ? 'next' : 'first'} ${unconfirmed} ${this.#holds} were not confirmed: ` +
          'all or none of them were applied.',
      'Nothing after them was written.',
    ]
      .filter(Boolean)
      .join(' ');
  }

  async #pass(label: string, take: (items: string[], keyed: boolean) => Promise<void>): Promise<void> {
    const { input } = this;
    const splitter = new ItemSplitter(input.name, this.#holds);
    this.progress = startProgress(label, input.size);
    try {
      for await (const chunk of input.chunks()) {
        const items = splitter.push(chunk);
        if (items.length > 0) {
          await take(items, splitter.keyed);
        }
        this.progress.update(input.bytesRead, `${splitter.count} ${this.#holds}`);
      }
      splitter.end();
    } finally {
      this.progress.stop();
    }
  }
}
