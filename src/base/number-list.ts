/** A list that may hold hundreds of millions of numbers, since it lies outside the JavaScript heap. */
export class NumberList {
  length = 0;
  #numbers = new Float64Array(8);

  at(place: number): number {
    return this.#numbers[place];
  }

  /** The place may be the one after the last. */
  set(place: number, value: number): void {
    if (place === this.#numbers.length) {
      const larger = new Float64Array(2 * place);
      larger.set(this.#numbers);
      this.#numbers = larger;
    }
    this.#numbers[place] = value;
    if (place === this.length) this.length++;
  }

  push(value: number): void {
    this.set(this.length, value);
  }
}
