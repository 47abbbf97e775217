import { badParameter, type Request } from '../request.js';

const MAX_SORT_KEYS = 16;

function isDescending(parameter: string, direction: string): boolean {
  if (!/^(asc|desc)$/i.test(direction)) throw badParameter(parameter, 'in the direction asc or desc');
  return direction.toLowerCase() === 'desc';
}

/** `order_by` is a name, or a list of `name[:asc|:desc]`; `order` is the direction of those that give none. */
export function parseSortOrder(request: Request): { name: string; descending: boolean }[] {
  const descending = request.has('order') && isDescending('order', request.name('order') ?? 'asc');
  if (!request.has('order_by')) return [];
  const isList = request.read('order_by')?.peek() === 'array';
  const single = isList ? undefined : request.name('order_by');
  const keys = single === undefined ? (request.list('order_by') ?? []) : [single];
  if (keys.length > MAX_SORT_KEYS) throw badParameter('order_by', `at most ${MAX_SORT_KEYS} names`);
  return keys.map((key) => {
    const [, name = key, direction] = /^(.*):(asc|desc)$/is.exec(key) ?? [];
    return { name, descending: direction === undefined ? descending : isDescending('order_by', direction) };
  });
}
