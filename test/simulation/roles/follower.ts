/** A copy of a tenant's tables that is kept from the feed alone. It has each table's columns and each row's note. */
import assert from 'node:assert/strict';
import { noteOf, type Tables } from './tables.js';

export function copyOf(tables: Tables) {
  const copyTable = ({ mark, columns, rows }) => ({
    fields: ['id', noteOf({ mark }), ...Object.keys(columns)].sort(),
    notes: Object.fromEntries(Object.entries(rows).map(([id, { note }]) => [id, note])),
  });
  return Object.fromEntries(Object.entries(tables).map(([name, table]) => [name, copyTable(table)]));
}

const namesOf = (specs: string[]) => specs.map((spec) => spec.split(':')[0]).sort();

export class Follower {
  readonly copy;

  constructor(
    public position: number | string,
    tables: Tables,
  ) {
    this.copy = copyOf(tables);
  }

  get isWithinCommit() {
    return typeof this.position === 'string';
  }

  /** Applies one page, and tells whether that had anything. */
  async advance(ask, limit: number) {
    const { changes, events = [], next } = await ask('changes', { after: this.position, limit, old_values: true });
    const commits = [...new Set([...events, ...changes].map(({ commit }) => commit))];
    for (const commit of commits.sort((left, right) => left - right)) {
      this.#applyEvents(events.filter((event) => event.commit === commit));
      for (const change of changes) if (change.commit === commit) this.#applyChange(change);
    }
    this.position = next;
    return commits.length > 0 || this.isWithinCommit;
  }

  /** The renames of one commit happen at once, since two tables may swap their names. */
  #applyEvents(events) {
    const [{ copy }, before] = [this, { ...this.copy }];
    for (const { event, object, from } of events)
      if (event === 'drop' || event === 'rename') delete copy[from ?? object];
    for (const { event, object, from, fields } of events) {
      if (event === 'rename' || event === 'create') assert(!(object in copy), `the feed makes ${object} twice`);
      if (event === 'rename') copy[object] = before[from];
      if (event === 'create') copy[object] = { notes: {} };
      if (event === 'truncate') copy[object].notes = {};
      if (fields !== undefined) copy[object].fields = namesOf(fields);
    }
  }

  #applyChange({ object, key, value, before }) {
    assert(object in this.copy, `the feed writes to ${object}, which it has not made`);
    const { fields, notes } = this.copy[object];
    const note = fields.find((name) => name.startsWith('note_'));
    assert.equal(before?.[note], notes[key], `the old value of ${object}/${key}`);
    if (value === null) delete notes[key];
    else notes[key] = value[note];
  }
}
