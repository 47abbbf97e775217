/** Chooses among the forms of a name: the one whose parameters are nearest to the arguments, or the first of equals. */
import { didYouMean, excerpt, ShardwellError } from '../../base/errors.js';
import { isConvertible } from '../values/convert.js';
import { isHeldByAny, isSameType, typeName } from '../values/type-names.js';
import type { SqlType } from '../values/types.js';
import type { Form, Library, OpenForm } from './forms.js';

interface Typed {
  readonly parameters: readonly SqlType[];
}

const NEVER = Number.POSITIVE_INFINITY;

export class Overloads<Chosen extends Typed> {
  readonly #forms = new Map<string, readonly Form<Chosen>[]>();

  constructor(
    private readonly noun: 'function' | 'operator',
    libraries: readonly Library<Chosen>[],
  ) {
    for (const [names, forms] of libraries.flatMap((library) => Object.entries(library))) {
      for (const name of names.split(' ')) this.#forms.set(name, [...(this.#forms.get(name) ?? []), ...forms]);
    }
  }

  names(): string[] {
    return [...this.#forms.keys()].sort();
  }

  has(name: string): boolean {
    return this.#forms.has(name);
  }

  resolve(name: string, types: readonly SqlType[], otherNames: readonly string[] = []): Chosen {
    const forms = this.#forms.get(name);
    if (forms === undefined) {
      const code = this.noun === 'function' ? 'unknown_function' : 'unknown_operator';
      throw new ShardwellError(
        code,
        `Unknown ${this.noun} "${excerpt(name)}"`,
        didYouMean(name, [...this.names(), ...otherNames]),
      );
    }
    const chosen = nearestFixed(forms, types) ?? firstOpen(forms, types);
    if (chosen !== undefined) return chosen;
    const accepted = new Set(forms.map((form) => `(${isOpen(form) ? form.shown : listed(form.parameters)})`));
    throw new ShardwellError(
      'type_mismatch',
      `The ${this.noun} ${name} does not take (${excerpt(listed(types))})`,
      `It takes ${[...accepted].join(', ')}`,
    );
  }
}

function listed(types: readonly SqlType[]): string {
  return types.map(typeName).join(', ');
}

function isOpen<Chosen extends Typed>(form: Form<Chosen>): form is OpenForm<Chosen> {
  return 'choose' in form;
}

function firstOpen<Chosen extends Typed>(
  forms: readonly Form<Chosen>[],
  types: readonly SqlType[],
): Chosen | undefined {
  for (const form of forms) {
    const chosen = isOpen(form) ? form.choose(types) : undefined;
    if (chosen?.parameters.every((parameter, index) => isConvertible(types[index], parameter, 'implicit'))) {
      return chosen;
    }
  }
  return undefined;
}

function nearestFixed<Chosen extends Typed>(
  forms: readonly Form<Chosen>[],
  types: readonly SqlType[],
): Chosen | undefined {
  let nearest: Chosen | undefined;
  let least = NEVER;
  for (const form of forms) {
    if (isOpen(form) || form.parameters.length !== types.length) continue;
    const total = form.parameters.reduce((sum, parameter, index) => sum + distance(types[index], parameter, types), 0);
    if (total < least) [nearest, least] = [form, total];
  }
  return nearest;
}

function distance(from: SqlType, to: SqlType, all: readonly SqlType[]): number {
  if (from.kind === 'timestamp' && to.kind === 'timestamp') return Number(from.isZoned !== to.isZoned);
  if (isSameType(from, to)) return 0;
  if (from.kind === 'unknown') return literalDistance(to, all);
  if (from.kind === 'any') return ['text', 'decimal', 'double', 'timestamp', 'json'].includes(to.kind) ? 6 : 7;
  if (to.kind === 'any') {
    // Otherwise a form for untyped values would accept everything.
    return isHeldByAny(from) && from.kind !== 'array' && all.some(({ kind }) => kind === 'any') ? 2 : NEVER;
  }
  if (!isConvertible(from, to, 'implicit')) return NEVER;
  return from.kind === 'integer' && to.kind === 'double' ? 3 : 2;
}

/** A literal is most likely of the type of another argument, and then text. */
function literalDistance(to: SqlType, all: readonly SqlType[]): number {
  if (to.kind === 'text') return 1;
  if (all.some((type) => isSameType(type, to))) return 2;
  return to.kind === 'any' || to.kind === 'timestamp' ? 3 : 4;
}
