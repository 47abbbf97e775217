/** `npm run kills`: runs the campaign of real kills in a temporary folder, which stays if it fails. */
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { program } from 'commander';
import { positiveInteger } from './arguments.js';
import { KillCampaign } from './kill-campaign.js';

const { kills, seed } = program
  .name('npm run kills --')
  .option('--kills <count>', 'how often the server is killed', positiveInteger, 20)
  .option('--seed <number>', 'chooses the writes, but not their timing', positiveInteger, 1)
  .parse()
  .opts();

const folder = mkdtempSync(join(tmpdir(), 'shardwell-kills-'));
const campaign = new KillCampaign(folder, seed, process.env);
try {
  await campaign.run(kills);
  rmSync(folder, { recursive: true });
  console.log(`${campaign.tally}\nok: ${kills} kills in ${process.uptime().toFixed(1)} s`);
} catch (error) {
  console.error(error);
  console.log(`${campaign.tally}\nFAILED: the files are in ${folder}`);
  process.exit(1);
}
