/** What outlives the processes of one seed: the disk, the time, and the clients with their models. */
import { Random, range } from '../support/random.js';
import { Actor } from './actor.js';
import { lastingOptions, sizeTuning } from './configuration.js';
import { FaultyDisk } from './faulty-disk.js';
import { heldTogether, matching } from './model.js';
import { releasedRoot } from './released.js';
import { bank } from './roles/bank.js';
import { files } from './roles/files.js';
import { lamps } from './roles/lamps.js';
import { migrations } from './roles/migrations.js';
import { people } from './roles/people.js';
import { rivals } from './roles/rivals.js';
import { shop } from './roles/shop.js';
import { things } from './roles/things.js';
import { tickets } from './roles/tickets.js';
import { Simulation } from './simulation.js';
import type { Tally } from './tally.js';

export const ROLES = { things, bank, people, shop, tickets, files, migrations, rivals };
const TENANTS = ['north', 'south', 'west'];
/** With all roles at once, each would take too few steps between crashes. */
const ROLES_PER_SEED = 4;
/** Beside others, few long transactions reach their commit before the crash. */
const SOLO_CHANCE = 0.25;
/** Long enough for the records that expire. */
const DOWNTIME_MS = 2000;

export class World {
  readonly random: Random;
  readonly actors: Actor[] = [];
  disk = new FaultyDisk();
  /** Whether a process with SYNC=none has written since the models were last settled. */
  mayHaveLostWrites = false;
  readonly #options;
  #last: Simulation | undefined;

  constructor(
    seed: number,
    readonly tally: Tally,
    readonly trace: (line: string) => void,
  ) {
    this.random = new Random(seed);
    this.#options = lastingOptions(this.random);
  }

  /** Takes a DB_ROOT of format 1 for its disk, with a client of its data. */
  inherit(release: string) {
    const { disk, keys } = releasedRoot(release);
    const role = lamps(release);
    [this.disk, this.#options.keys] = [disk, keys];
    this.actors.push(new Actor(role.dir, role));
  }

  /** Returns the new actors, which have yet to set up their tables. */
  cast(roles = this.#drawRoles()) {
    const tenants = TENANTS.slice(0, 2 + this.random.below(2));
    const actors = roles.flatMap((make, index) =>
      [make(this.random)].flat().map((role) => new Actor(role.dir ?? tenants[index % tenants.length], role)),
    );
    this.actors.push(...actors);
    return actors;
  }

  #drawRoles() {
    if (this.random.chance(SOLO_CHANCE)) return [this.random.pick([migrations, migrations, rivals])];
    const left = Object.values(ROLES);
    return range(ROLES_PER_SEED).map(() => left.splice(this.random.below(left.length), 1)[0]);
  }

  newProcess(sync: string, disk = this.disk) {
    const simulation = new Simulation(disk, this.random, { ...this.#options, sync, tuning: sizeTuning(this.random) });
    if (this.#last !== undefined) simulation.epochMs = this.#last.nowMs + DOWNTIME_MS;
    this.#last = simulation;
    return simulation;
  }

  /** Judges what a recovery has left, by actor. What a tenant has kept must be a prefix of its commits. */
  expectRecovered(found: Map<Actor, unknown>, mayHaveLostWrites = this.mayHaveLostWrites) {
    const byTenant = new Map(this.actors.map(({ dir }) => [dir, []]));
    for (const [{ dir, name, model }, state] of found) {
      const versions = matching(model.afterCrash(mayHaveLostWrites), state, name);
      byTenant.get(dir).push(versions);
    }
    for (const [dir, clients] of byTenant) {
      if (!heldTogether(clients)) throw new Error(`${dir} has kept a commit and lost an earlier one`);
    }
  }
}
