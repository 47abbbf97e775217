/** Sends requests on several connections in a fixed order, though some of them wait for locks. */
import { setTimeout as sleep } from 'node:timers/promises';

export class Interleaving {
  #unreported = [];

  /** `countWaiting` resolves to the number of connections that are waiting for a lock. */
  constructor(private readonly countWaiting: () => Promise<number>) {}

  /**
   * Resolves once every request has its reply or is waiting: to the lines of this one's reply, and then those of the
   * earlier ones that have ended meanwhile.
   */
  async step(name: string, reply: Promise<string[]>): Promise<string[]> {
    const own = { name, lines: undefined };
    this.#unreported.push(own);
    const answered = reply.then((lines) => Object.assign(own, { lines }));
    const unanswered = () => new Set(this.#unreported.filter(({ lines }) => !lines).map((sent) => sent.name)).size;
    await Promise.race([answered, sleep(5)]);
    for (let count = unanswered(); count > 0; count = unanswered()) {
      if ((await this.countWaiting()) === count && unanswered() === count) break;
      await sleep(2);
    }
    const ended = this.#unreported.filter((sent) => sent.lines && sent !== own);
    this.#unreported = this.#unreported.filter(({ lines }) => !lines);
    const late = ended.flatMap((sent) => sent.lines.map((line) => `(${sent.name} goes on) ${line}`));
    return [...(own.lines ?? ['(waits)']), ...late];
  }
}

/** For a server on which nothing else waits. */
export async function interleavingOn(server) {
  const watcher = await server.connect();
  return new Interleaving(async () =>
    Number(/^shardwell_lock_waiters (\d+)/m.exec(await watcher.text('stats-prom'))[1]),
  );
}
