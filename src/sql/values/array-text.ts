/** PostgreSQL's spelling of an array, `{a,"b c",NULL}`, and of a point, `(1,2)`. */
import { notValid } from '../../types/problems.js';

const EXPECTED = "an array of single values, such as '{1,2}' or '[1,2]'";
const RESERVED = /["{}\\]/;

/** The text of the element that starts at `start`, and the place of the comma or end after it. */
function readElement(body: string, start: number): { item: string | null; end: number } | undefined {
  let at = start;
  while (body[at] === ' ') at++;
  let quoted: string | undefined;
  if (body[at] === '"') {
    const first = ++at;
    while (at < body.length && body[at] !== '"') at += body[at] === '\\' ? 2 : 1;
    if (at >= body.length) return undefined;
    quoted = body.slice(first, at++).replace(/\\(.)/gs, '$1');
  }
  const comma = body.indexOf(',', at);
  const end = comma < 0 ? body.length : comma;
  const bare = body.slice(at, end).trim();
  if (quoted !== undefined) return bare === '' ? { item: quoted, end } : undefined;
  if (bare === '' || RESERVED.test(bare)) return undefined;
  return { item: bare.toLowerCase() === 'null' ? null : bare, end };
}

export function splitArrayText(text: string): (string | null)[] {
  const trimmed = text.trim();
  if (!['{}', '()'].includes(trimmed.slice(0, 1) + trimmed.slice(-1))) throw notValid(EXPECTED, text);
  const body = trimmed.slice(1, -1).trim();
  const items: (string | null)[] = [];
  for (let start = 0; body !== '' && start <= body.length; ) {
    const element = readElement(body, start);
    if (element === undefined) throw notValid(EXPECTED, text);
    items.push(element.item);
    start = element.end + 1;
  }
  return items;
}
