/** How the names in a file meet those of a table. */

/** As a column can be called: a field's name holds no space, control character, colon, plus or slash. */
export function columnName(name: string): string {
  return name
    .normalize('NFC')
    .trim()
    .replace(/[\s\p{Cc}:+/]+/gu, '_');
}

const LOOSER_FORMS: readonly ((name: string) => string)[] = [
  (name) => name,
  (name) => columnName(name).toLowerCase(),
  (name) =>
    columnName(name)
      .toLowerCase()
      .replace(/(?!^)[_-]/g, ''),
];

/** The one candidate that is meant: spelled the same, else in another case, else with its words parted otherwise. */
export function matchName(name: string, candidates: readonly string[]): string | undefined {
  for (const formOf of LOOSER_FORMS) {
    const form = formOf(name);
    const alike = candidates.filter((candidate) => formOf(candidate) === form);
    if (alike.length > 0) return alike.length === 1 ? alike[0] : undefined;
  }
  return undefined;
}

/** A name that comes again gets a number. */
export function distinctNames(names: readonly string[], formOf = (name: string): string => name): string[] {
  const [given, used] = [new Set(names.map(formOf)), new Set<string>()];
  return names.map((name) => {
    let free = name;
    for (let count = 2; used.has(formOf(free)) || (free !== name && given.has(formOf(free))); count++) {
      free = `${name}_${count}`;
    }
    used.add(formOf(free));
    return free;
  });
}

/** Documents can bring any number of names. */
const MAX_REMEMBERED_NAMES = 10_000;

/** Remembers what `resolve` says of each name, since row after row has the same ones. */
export function byNames<Meaning>(resolve: (name: string) => Meaning): (names: readonly string[]) => readonly Meaning[] {
  const known = new Map<string, Meaning>();
  let [lastNames, meanings]: [readonly string[], readonly Meaning[]] = [[], []];
  return (names) => {
    if (names === lastNames) return meanings;
    if (known.size > MAX_REMEMBERED_NAMES) known.clear();
    lastNames = names;
    meanings = names.map((name) => {
      const meaning = known.get(name) ?? resolve(name);
      known.set(name, meaning);
      return meaning;
    });
    return meanings;
  };
}
