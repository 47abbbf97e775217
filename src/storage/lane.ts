/** Runs actions one at a time, in the order that they were handed in. An action that need not wait runs at once. */
export class Lane {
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
