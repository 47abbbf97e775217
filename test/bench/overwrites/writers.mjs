// Clients that overwrite random rows of kv, one request at a time. Each has rows of its own, so every row's last value
// is known.
import assert from 'node:assert/strict';
import { kvKey, kvValue, mix } from '../dataset.mjs';
import { range } from '../measure.mjs';
import { bulksOf, countRows, createTable, getLine, KV, line } from '../tables.mjs';
import { checkReplies } from '../throughput.mjs';

const GETS_PER_WINDOW = 1000;

export class Writers {
  #rows;
  /** For each row, the number whose `kvValue` it holds. */
  #seeds;
  #writes = 0;
  #timesMs = [];
  #isStopped = false;

  constructor(rows) {
    this.#rows = rows;
    this.#seeds = Uint32Array.from(range(rows));
  }

  async load(db) {
    await createTable(db, KV);
    for (const records of bulksOf(KV, this.#rows)) {
      checkReplies([await db.send(line(KV.name, 'bulk-insert', { records }))], () => 'inserted');
    }
  }

  /** Writes on each connection until `stop`. */
  run(wires) {
    return Promise.all(wires.map((wire, place) => this.#write(wire, place, wires.length)));
  }

  stop() {
    this.#isStopped = true;
  }

  /** The latencies of the writes since the last call. */
  takeTimes() {
    return this.#timesMs.splice(0);
  }

  async checkRows(db) {
    assert.equal(await countRows(db, KV), this.#rows);
    for (let first = 0; first < this.#rows; first += GETS_PER_WINDOW) {
      const rows = range(Math.min(GETS_PER_WINDOW, this.#rows - first), first);
      const replies = await db.send(rows.map((row) => getLine(KV, row)).join(''), rows.length);
      checkReplies(replies.split('\0').slice(0, rows.length), (index) => kvValue(this.#seeds[first + index]));
    }
  }

  async #write(wire, place, clients) {
    const ownRows = Math.ceil((this.#rows - place) / clients);
    while (!this.#isStopped) {
      const seed = this.#rows + this.#writes++;
      const row = place + clients * (mix(seed, 98) % ownRows);
      const request = line(KV.name, 'insert', { key: kvKey(row), value: { v: kvValue(seed) } });
      const startMs = performance.now();
      const reply = await wire.send(request);
      this.#timesMs.push(performance.now() - startMs);
      checkReplies([reply], () => 'updated');
      this.#seeds[row] = seed;
    }
  }
}
