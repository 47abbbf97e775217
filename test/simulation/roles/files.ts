/** Stored files, which are replaced and deleted whole. */
import type { Random } from '../../support/random.js';
import { type Role, request, textOf, without } from './role.js';

function next(random: Random) {
  const filename = random.pick(['a', 'b']);
  if (random.chance(0.25)) {
    const apply = (state) => without(state, (_, name) => name === filename);
    return request('delete-file', { filename }, apply, { outlastsRefusal: true, tolerates: ['file_not_found'] });
  }
  const data = Buffer.from(textOf(random, 1200)).toString('base64');
  return request('put-file', { filename, data }, (state) => ({ ...state, [filename]: data }), {
    outlastsRefusal: true,
  });
}

async function read(ask) {
  const found = {};
  for (const filename of (await ask('list-files')).files) found[filename] = (await ask('get-file', { filename })).data;
  return found;
}

export const files = (): Role => ({
  object: 'folder',
  setup: [['create-object', { fields: ['n:int'] }]],
  initial: {},
  next,
  read,
});
