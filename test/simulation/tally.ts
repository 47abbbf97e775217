/** Counts what really happened in a campaign, so that a fault which never strikes shows. */
export class Tally {
  readonly counts: Record<string, number> = {};

  add(name: string, count = 1) {
    this.counts[name] = this.of(name) + count;
  }

  of(name: string) {
    return this.counts[name] ?? 0;
  }

  toString() {
    const names = Object.keys(this.counts).sort();
    return names.map((name) => `${String(this.counts[name]).padStart(9)}  ${name}`).join('\n');
  }
}
