import { expect, test } from 'vitest';
import { expectSound } from '../sql/support.js';
import { range } from '../support/random.js';
import { filesUnder, startProcess, temporaryFolder } from '../support/servers.js';

const TABLE = { dir: 'lab', object: 'items' };

test('a table gets its index files as it grows, and answers alike before, meanwhile and after a kill', async () => {
  const folder = temporaryFolder();
  let server = await startProcess(folder, { WORKERS: 2 });
  let client = await server.connect(TABLE);
  await client.run('create-object', { fields: ['id:int', 'kind:int'], primary_key: ['id'], indexes: ['kind'] });
  const idsOf = async (find: object) => (await client.run('find', find)).map(({ key }) => Number(key));
  const indexFilesAfterStop = async () => {
    await server.stop();
    await expectSound(folder);
    return filesUnder(folder, '.index').length;
  };
  const restart = async () => {
    server = await startProcess(folder, { WORKERS: 2 });
    client = await server.connect(TABLE);
  };
  for (const id of range(300)) {
    await client.run('insert', { value: { id, kind: id % 7 } });
    const ofKind = await idsOf({ criteria: { kind: id % 7 } });
    expect(ofKind.sort((left, right) => left - right)).toEqual(range(id + 1).filter((other) => other % 7 === id % 7));
    expect(await idsOf({ criteria: [], order_by: 'id', order: 'desc', limit: 3 })).toEqual(
      range(id + 1)
        .reverse()
        .slice(0, 3),
    );
    if (id === 40) expect(await indexFilesAfterStop()).toBe(0);
    if (id === 170) await server.kill();
    if (id === 40 || id === 170) await restart();
  }
  expect(await indexFilesAfterStop()).toBe(16);
});
