/** `npm run simulate`: runs seeds of the campaign, on several processes if asked, and prints what happened. */
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { Option, program } from 'commander';
import { range } from '../support/random.js';
import { positiveInteger } from './arguments.js';
import { CRASHES_PER_SEED, runSeed } from './campaign.js';
import { Tally } from './tally.js';
import { ROLES } from './world.js';

const options = program
  .name('npm run simulate --')
  .option('--seed <number>', 'the first seed', positiveInteger, 1)
  .option(
    '--crashes <count>',
    `go on through the following seeds, of ${CRASHES_PER_SEED} crashes each`,
    positiveInteger,
    1,
  )
  .option('--jobs <count>', 'processes that share the seeds', positiveInteger, 1)
  .addOption(new Option('--roles <names...>', 'these clients, and not a draw of them').choices(Object.keys(ROLES)))
  .option('--trace', 'print every request, step on the disk and line of the log')
  .parse()
  .opts();

const scenario = { roles: options.roles?.map((name) => ROLES[name]), trace: options.trace ? console.log : undefined };
const replay = `npm run simulate -- --trace${options.roles ? ` --roles ${options.roles.join(' ')}` : ''} --seed`;

/** Returns the counts of each seed. */
async function runSeeds(seeds: number[]) {
  const results = [];
  for (const seed of seeds) {
    try {
      results.push((await runSeed(seed, scenario)).counts);
    } catch (error) {
      console.error(options.trace ? error : `${error.message}\nReplay: ${replay} ${seed}\n`);
      results.push({ 'FAILED seeds': 1 });
    }
  }
  return results;
}

async function runInChild(seeds: number[]) {
  const child = fork(process.argv[1], process.argv.slice(2));
  let results = [{ 'FAILED seeds': seeds.length }];
  await once(child, 'message');
  child.send(seeds);
  child.on('message', (message) => {
    results = message;
  });
  await once(child, 'close');
  return results;
}

async function serveParent() {
  process.send('ready');
  const [seeds] = await once(process, 'message');
  process.send(await runSeeds(seeds), () => process.disconnect());
}

async function main() {
  const seeds = range(Math.ceil(options.crashes / CRASHES_PER_SEED)).map((index) => options.seed + index);
  const shares = range(options.jobs).map((job) => seeds.filter((_, index) => index % options.jobs === job));
  const results = await Promise.all(shares.map(options.jobs === 1 ? runSeeds : runInChild));
  const total = new Tally();
  for (const [name, count] of results.flat().flatMap(Object.entries)) total.add(name, count);
  process.exitCode = total.of('FAILED seeds') === 0 ? 0 : 1;
  const verdict = process.exitCode === 0 ? 'ok' : 'FAILED';
  console.log(`${total}\n${verdict}: seeds ${seeds[0]} to ${seeds.at(-1)} in ${process.uptime().toFixed(1)} s`);
}

await (process.send === undefined ? main() : serveParent());
