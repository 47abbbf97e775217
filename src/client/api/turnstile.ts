/**
 * Lets a few in at a time, in order. Those inside may be waiting for some that are outside, as a transaction does for
 * one within it; so whenever nobody leaves for a while, twice as many may enter, until the queue is empty.
 */

const STALL_MS = 250;

export class Turnstile {
  readonly #queue = new Set<() => void>();
  #inside = 0;
  #room: number;
  #timer: NodeJS.Timeout | undefined;

  constructor(private readonly usualRoom: number) {
    this.#room = usualRoom;
  }

  enter(): Promise<void> {
    return new Promise((resolve) => {
      this.#queue.add(resolve);
      this.#admit();
    });
  }

  leave(): void {
    this.#inside--;
    this.#timer?.refresh();
    this.#admit();
  }

  #admit(): void {
    for (const letIn of this.#queue) {
      if (this.#inside >= this.#room) {
        this.#timer ??= setInterval(() => this.#widen(), STALL_MS);
        return;
      }
      this.#queue.delete(letIn);
      this.#inside++;
      letIn();
    }
    clearInterval(this.#timer);
    [this.#timer, this.#room] = [undefined, this.usualRoom];
  }

  #widen(): void {
    this.#room = 2 * this.#inside;
    this.#admit();
  }
}
