/**
 * What compiling a regex would cost, judged from its text in one pass. The library offers no limit of its own below a
 * million instructions, which take a second and hundreds of megabytes. Text that is no regex gets some figure too.
 */

const CHARACTER = String.raw`\\x\{[\da-fA-F]*\}?|\\x[\da-fA-F]{2}|\\[0-7]{1,3}|\\?.`;
const UNICODE_CLASS = String.raw`\\[pP](?:\{[^}]*\}?|.)`;
const TOKEN = new RegExp(
  [
    String.raw`\\Q(?<quoted>.*?)(?:\\E|$)`,
    String.raw`(?<flags>\(\?[imsU-]*\))`,
    String.raw`(?<group>\((?:\?[imsU-]*:|\?P?<\w+>)?)`,
    String.raw`\{(?<least>0|[1-9]\d*)(?:,(?<most>0|[1-9]\d*)?)?\}`,
    String.raw`(?<brackets>\[\^?)`,
    `(?<unicode>${UNICODE_CLASS})`,
    CHARACTER,
  ].join('|'),
  'suy',
);
const MEMBER = new RegExp(
  [
    String.raw`\[:\^?[a-z]+:\]|\\[dswDSW]`,
    `(?<unicode>${UNICODE_CLASS})`,
    String.raw`(?<low>${CHARACTER})(?:-(?!\])(?<high>${CHARACTER}))?`,
  ].join('|'),
  'suy',
);
const IGNORES_CASE = /\(\?[msU]*i/;

/** Only these characters have another case. The library looks up each one, unless a range holds them all. */
const [FIRST_CASED, LAST_CASED] = [0x41, 0x1e943];
/** A class such as `\pL` takes about as long as a range of this many characters that ignores case. */
const UNICODE_CLASS_STEPS = 4000;

export interface RegexCost {
  /** Not fewer than it compiles to. It can be several times more, since `a|b|c` becomes one class. */
  readonly instructions: number;
  /** For building its classes, which are one instruction each however large. */
  readonly classSteps: number;
}

/** The instructions of an open group, and of its last item, which a repeat would multiply. */
class Group {
  total = 0;
  #last = 0;

  add(instructions: number): void {
    this.total += instructions;
    this.#last = instructions;
  }

  repeatLast(copies: number, branches: number): void {
    const repeated = this.#last * Math.max(1, copies) + branches;
    this.total += repeated - this.#last;
    this.#last = repeated;
  }
}

export function costOfRegex(source: string, ignoresCase: boolean): RegexCost {
  const foldsCase = ignoresCase || IGNORES_CASE.test(source);
  const groups = [new Group()];
  let classSteps = 0;
  for (let token = matchAt(TOKEN, source, 0); token !== null; ) {
    let end = token.index + token[0].length;
    if (token.groups?.unicode !== undefined) classSteps += UNICODE_CLASS_STEPS;
    if (token.groups?.brackets !== undefined) {
      const members = readMembers(source, end, foldsCase);
      classSteps += members.steps;
      end = members.end;
    }
    countToken(token, groups);
    token = matchAt(TOKEN, source, end);
  }
  return { instructions: groups.reduce((sum, { total }) => sum + total, 3), classSteps };
}

function countToken(token: RegExpExecArray, groups: Group[]): void {
  const { quoted, flags, group, least, most = least } = token.groups ?? {};
  const [text] = token;
  const current = groups[groups.length - 1];
  if (group !== undefined) groups.push(new Group());
  else if (text === ')' && groups.length > 1) {
    groups.pop();
    groups[groups.length - 1].add(current.total + 3);
  } else if (least !== undefined) current.repeatLast(Number(most), Math.abs(Number(most) - Number(least)) + 2);
  else if (text === '*' || text === '+' || text === '?') current.repeatLast(1, 2);
  else if (quoted !== undefined) for (const _ of quoted) current.add(1);
  else if (flags === undefined) current.add(text === '|' ? 2 : 1);
}

/** From within the opening bracket to beyond the closing one, which is a member if it comes first. */
function readMembers(source: string, start: number, foldsCase: boolean): { end: number; steps: number } {
  let [end, steps] = [start, 0];
  do {
    const member = matchAt(MEMBER, source, end);
    if (member === null) break;
    const { unicode, low, high } = member.groups ?? {};
    if (unicode !== undefined) steps += UNICODE_CLASS_STEPS;
    if (high !== undefined && foldsCase) steps += foldingSteps(codePointOf(low), codePointOf(high));
    end += member[0].length;
  } while (source[end] !== ']');
  return { end: end + 1, steps };
}

function foldingSteps(low: number, high: number): number {
  if (low <= FIRST_CASED && high >= LAST_CASED) return 0;
  return Math.max(0, Math.min(high, LAST_CASED) - Math.max(low, FIRST_CASED));
}

/** The other escapes stand for small numbers, and count as the backslash. */
function codePointOf(character: string): number {
  const digits = /^\\x\{?([\da-f]+)/i.exec(character)?.[1];
  return digits === undefined ? (character.codePointAt(0) ?? 0) : Number.parseInt(digits, 16);
}

function matchAt(pattern: RegExp, source: string, at: number): RegExpExecArray | null {
  pattern.lastIndex = at;
  return pattern.exec(source);
}
