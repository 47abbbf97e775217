/** Runs actions one at a time, in the order that they were handed in. An action that need not wait runs at once. */
export class Mutex {
  #pending = 0;
  #tail: Promise<void> = Promise.resolve();

  get isIdle(): boolean {
    return this.#pending === 0;
  }

  run<Result>(action: () => Result | Promise<Result>): Result | Promise<Result> {
    const result = this.isIdle ? action() : this.#tail.then(action);
    if (result instanceof Promise) {
      this.#pending++;
      this.#tail = result.then(this.#onDone, this.#onDone);
    }
    return result;
  }

  /** Takes a turn that lasts until the returned function is called. */
  acquire(): Promise<() => void> {
    return new Promise((granted) => void this.run(() => new Promise<void>((release) => granted(release))));
  }

  readonly #onDone = (): void => {
    this.#pending--;
  };
}

/** A mutex for each name, kept only while it is in use. */
export class KeyedMutex {
  readonly #mutexes = new Map<string, { readonly mutex: Mutex; users: number }>();

  get isIdle(): boolean {
    return this.#mutexes.size === 0;
  }

  /** Resolves when all that has been handed in so far has ended. */
  async whenIdle(): Promise<void> {
    await Promise.all([...this.#mutexes.keys()].map((name) => this.run(name, () => {})));
  }

  async run<Result>(name: string, action: () => Result | Promise<Result>): Promise<Result> {
    const used = this.#mutexes.get(name) ?? { mutex: new Mutex(), users: 0 };
    this.#mutexes.set(name, used);
    used.users++;
    try {
      return await used.mutex.run(action);
    } finally {
      if (--used.users === 0) this.#mutexes.delete(name);
    }
  }
}

/** Runs up to so many actions at once, and the others in turn. */
export class Semaphore {
  readonly #waiting: (() => void)[] = [];
  #next = 0;

  constructor(private free: number) {}

  async run<Result>(action: () => Promise<Result>): Promise<Result> {
    if (this.free-- <= 0) await new Promise<void>((resume) => this.#waiting.push(resume));
    try {
      return await action();
    } finally {
      if (this.free++ < 0) this.#waiting[this.#next++]();
      if (this.#next === this.#waiting.length) this.#next = this.#waiting.length = 0;
    }
  }
}
