/** A table definition made ready for use on one thread: layouts of all its versions, and lookups by name. */
import { assert, didYouMean, excerpt, ShardwellError } from './errors.js';
import { Layout } from './row.js';
import { KEY_OPERAND, type Operand, type TableDefinition } from './table.js';
import type { Field } from './types.js';

const MAX_JOINED_FIELDS = 16;

export class Schema {
  /** The layout that new rows are written in. */
  readonly layout: Layout;
  readonly fields: readonly Field[];
  readonly #layouts: Layout[];
  readonly #byName = new Map<string, Field>();
  readonly #byId = new Map<number, Field>();

  /** The rows of a result, unlike stored ones, have no key, and their columns cannot be joined. */
  constructor(
    readonly definition: TableDefinition,
    private readonly isStored = true,
  ) {
    const versions = definition.versions.map((fields) => fields.map(inOneShape));
    this.#layouts = versions.map((fields, version) => new Layout(version, fields));
    this.layout = this.#layouts[this.#layouts.length - 1];
    this.fields = versions[this.layout.version];
    for (const field of this.fields) this.#byName.set(field.name, field);
    for (const field of versions.flat()) this.#byId.set(field.id, field);
  }

  layoutOf(version: number): Layout {
    assert(version < this.#layouts.length, 'a row names a known schema version');
    return this.#layouts[version];
  }

  /** Removed fields are found too, for the plans that were made before their removal. */
  fieldById(id: number): Field {
    const field = this.#byId.get(id);
    assert(field !== undefined, 'a plan names a known field');
    return field;
  }

  findField(name: string): Field | undefined {
    return this.#byName.get(name);
  }

  field(name: string): Field {
    const field = this.#byName.get(name);
    if (field === undefined) throw unknownField(name, this.#byName.keys());
    return field;
  }

  /** Resolves `a` or `a+b`; and `key`, unless a field has that name. */
  operand(name: string): Operand {
    const field = this.#byName.get(name);
    if (field !== undefined) return field.id;
    if (this.isStored && name === 'key') return KEY_OPERAND;
    if (!this.isStored || !name.includes('+')) throw unknownField(name, this.#byName.keys());
    const parts = name.split('+');
    if (parts.length > MAX_JOINED_FIELDS) {
      throw new ShardwellError('limit_exceeded', `At most ${MAX_JOINED_FIELDS} fields can be joined with +`);
    }
    return parts.map((part) => this.field(part).id);
  }

  /** The field that an operand behaves as: the key and joined fields are plain text. */
  fieldOf(operand: Operand): Field {
    if (typeof operand === 'number' && operand !== KEY_OPERAND) return this.fieldById(operand);
    const name = typeof operand === 'number' ? 'key' : operand.map((id) => this.fieldById(id).name).join('+');
    return { id: KEY_OPERAND, name, type: 'varchar', length: Number.MAX_SAFE_INTEGER, scale: 0, presence: 'plain' };
  }
}

/** Fields come from specs, from JSON and from other threads. Row loops stay optimised only if all look alike. */
function inOneShape({ id, name, type, length, scale, presence, fill }: Field): Field {
  return { id, name, type, length, scale, presence, fill };
}

function unknownField(name: string, known: Iterable<string>): ShardwellError {
  return new ShardwellError('unknown_field', `Field [${excerpt(name)}] not found`, didYouMean(name, known));
}
