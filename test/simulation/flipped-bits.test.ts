/** The campaign flips bits by chance. These flip the one that only a checksum can notice: a bit of a value. */
import { expect, test } from 'vitest';
import { Random, SEED } from '../support/random.js';
import { FaultyDisk } from './faulty-disk.js';
import { Simulation } from './simulation.js';

const NOTES = { dir: 'north', object: 'notes' };
const TEXT = 'a value to damage';

async function withDamagedValue(ending: '.shard' | '.segment') {
  const [disk, random] = [new FaultyDisk(), new Random(SEED)];
  const simulation = await new Simulation(disk, random).start();
  const send = simulation.connect(NOTES);
  await simulation.until(send('create-object', { fields: ['text:varchar:40'] }));
  await simulation.until(send('insert', { key: 'damaged', value: { text: TEXT } }));
  await simulation.until(send('insert', { key: 'later', value: { text: 'intact' } }));
  if (ending === '.shard') await simulation.stop();
  const copy = disk.afterKill();
  const { path, content } = copy.files().find((file) => file.path.endsWith(ending) && file.content.includes(TEXT));
  copy.flipBit(path, content.indexOf(TEXT), 1);
  return { path, simulation: new Simulation(copy, random) };
}

test('a damaged value in a shard file is never served', async () => {
  const { path, simulation } = await withDamagedValue('.shard');
  await simulation.start();
  expect(await simulation.until(simulation.connect(NOTES)('get', { key: 'damaged' }))).toMatchObject({
    code: 'data_damaged',
    error: expect.stringContaining(path),
  });
});

test('a damaged value in the journal is never replayed', async () => {
  const { path, simulation } = await withDamagedValue('.segment');
  expect(simulation.defects()).toMatchObject([{ path }]);
  await expect(simulation.start()).rejects.toMatchObject({ code: 'data_damaged', path });
});
