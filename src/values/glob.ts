const GLOB_PART = /\\(.)|\[([!^]?)(\]?(?:\[:[a-z]+:\]|[^\]])*)\]|./gsu;

function literal(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
}

/** A shell pattern for a whole text (`*`, `?`, `[a-z]`, `[!a-z]`, and `\` before any character) as an RE2 regex. */
export function globAsRegex(glob: string): string {
  const body = glob.replace(GLOB_PART, (part: string, escaped?: string, negation?: string, members?: string) => {
    if (members) {
      return `[${negation ? '^' : ''}${members.replace(/\[:[a-z]+:\]|[\\[\]^]/g, (member) => (member.length > 1 ? member : `\\${member}`))}]`;
    }
    if (part === '*' || part === '?') return part === '*' ? '.*' : '.';
    return literal(escaped ?? part);
  });
  return `^(?:${body})$`;
}
