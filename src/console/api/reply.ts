import { type Json, JsonNumber, type JsonObject } from './json.js';
import { Problem } from './problem.js';

/** A reply, or a part of one. Each way of reading it checks that it has that shape. */
export class Reply {
  constructor(
    private readonly value: Json | undefined,
    private readonly path = 'reply',
  ) {}

  at(name: string): Reply {
    return new Reply(this.members.get(name), `${this.path}.${name}`);
  }

  /** Nothing, if the member is left out or null. */
  optional(name: string): Reply | undefined {
    return (this.members.get(name) ?? null) === null ? undefined : this.at(name);
  }

  get json(): Json {
    return this.value === undefined ? this.#fail('there') : this.value;
  }

  get members(): JsonObject {
    return this.value instanceof Map ? this.value : this.#fail('an object');
  }

  get items(): Reply[] {
    if (!Array.isArray(this.value)) return this.#fail('an array');
    return this.value.map((item) => new Reply(item, `${this.path}[]`));
  }

  get text(): string {
    return typeof this.value === 'string' ? this.value : this.#fail('a string');
  }

  get texts(): string[] {
    return this.items.map(({ text }) => text);
  }

  get flag(): boolean {
    return typeof this.value === 'boolean' ? this.value : this.#fail('true or false');
  }

  /** For counts and sizes. A stored value is read as `json`, which rounds nothing. */
  get number(): number {
    return this.value instanceof JsonNumber ? Number(this.value.text) : this.#fail('a number');
  }

  #fail(expected: string): never {
    throw new Problem(`The server's ${this.path} is not ${expected}`, { hint: 'If it was upgraded, reload the page.' });
  }
}
