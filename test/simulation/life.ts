/** One process of a campaign: it recovers, is judged, works through a hazard, and ends at some step on the disk. */
import assert from 'node:assert/strict';
import type { Actor } from './actor.js';
import { CrashPoint } from './crash-point.js';
import { HAZARDS } from './hazards.js';
import { isRefusal, ReadFailure, type Surroundings } from './roles/role.js';
import { Halted, type Simulation } from './simulation.js';
import type { World } from './world.js';

const STEPS_PER_ACTOR = 10;
const TRACED_CHARACTERS = 1000;
const MAX_RECOVERY_MS = 20_000;
const LOGGED = {
  compactions: /compacted/,
  'torn journal tails cut': /cut a torn/,
  'recoveries in place': /has recovered from disk,/,
};

export class Life {
  readonly #simulation: Simulation;
  #phase = 'recovery';
  readonly #crashPoint: CrashPoint;
  #hazard: ((action: string) => string | undefined) | undefined;
  #hasHazard = false;

  constructor(private readonly world: World) {
    const { random, disk, tally } = world;
    this.#simulation = world.newProcess(random.pick(['group', 'group', 'immediate', 'none']));
    this.#crashPoint = new CrashPoint(random);
    disk.messyFailures = { random, tally };
    disk.onStep = (action, path) => this.#onStep(action, path);
  }

  /** An upgrade takes many steps, and is mostly cut short. */
  async run(isUpgrade = false) {
    const { workers, sync, tuning } = this.#simulation.options;
    this.world.trace(`start: SYNC=${sync}, ${workers} workers, ${JSON.stringify(tuning)}`);
    if (isUpgrade) this.#crashPoint.setWithin(this.world.random.pick([60, 300, 2000]));
    else if (this.world.random.chance(0.25)) this.#crashPoint.setWithin(this.world.random.pick([15, 60]));
    try {
      await this.#recover();
      await this.#work();
      await this.#end();
    } catch (error) {
      if (!(error instanceof Halted)) throw error;
    } finally {
      for (const line of this.#simulation.log) this.world.trace(`log: ${line}`);
    }
    this.#readLog();
  }

  /** For the last crash of a seed. */
  async judgeOnly() {
    await this.#recover();
    await this.#simulation.stop();
    assert.deepEqual(this.#simulation.defects(), []);
    this.#readLog();
  }

  async #recover() {
    const [world, simulation] = [this.world, this.#simulation];
    assert.deepEqual(simulation.defects(), []);
    await simulation.start();
    const found = await this.#readAll();
    world.expectRecovered(found);
    for (const [{ model }, state] of found) model.settle(state);
    world.mayHaveLostWrites = simulation.options.sync === 'none';
  }

  async #work() {
    const [{ random, actors }, simulation] = [this.world, this.#simulation];
    this.#phase = 'work';
    this.#crashPoint.setWithin(random.pick([20, 60, 60, 300]));
    this.#hasHazard = random.chance(0.5);
    if (this.#hasHazard) this.#hazard = random.pick(HAZARDS)(this.world, simulation);
    await simulation.until(Promise.all(actors.map((actor) => this.#play(actor))));
    this.#hazard = undefined;
    await simulation.until(this.#quiet());
    const found = await this.#readAll();
    if (this.#hasLostTrack) this.world.expectRecovered(found);
    else for (const [actor, state] of found) actor.expectCurrent(state);
  }

  async #end() {
    if (this.world.random.chance(0.5)) return this.#crash('at rest');
    this.#phase = 'a stop';
    this.#crashPoint.setWithin(40);
    await this.#simulation.stop();
    this.world.tally.add('clean stops');
    if (!this.#hasLostTrack) this.world.mayHaveLostWrites = false;
    this.world.disk = this.world.disk.afterPowerCut(this.world.random);
  }

  /** With SYNC=none, a failure of the engine takes acknowledged writes back, as a crash does. */
  get #hasLostTrack() {
    const { options, log } = this.#simulation;
    return options.sync === 'none' && log.some((line) => line.includes('writes are stopped'));
  }

  async #play(actor: Actor) {
    const { random } = this.world;
    const send = this.#connect(actor);
    for (let count = 0; count < STEPS_PER_ACTOR && !this.#hasLostTrack; count++) {
      const mayRead = actor.role.settlesInMs === undefined && random.chance(0.08);
      await (mayRead ? this.#read(actor, send) : this.#write(actor, send));
    }
  }

  /** A step of many requests could not be judged if some met an earlier state than others. */
  #connect(actor: Actor) {
    const send = actor.connect(this.#simulation);
    return async (mode: string, parameters = {}) => {
      if (this.#hasLostTrack) return { code: 'unavailable' };
      const reply = await send(mode, parameters);
      this.world.trace(`  ${actor.name}: ${mode} ${JSON.stringify([parameters, reply]).slice(0, TRACED_CHARACTERS)}`);
      return this.#hasLostTrack ? { code: 'unavailable' } : reply;
    };
  }

  #around(actor: Actor): Surroundings {
    const simulation = this.#simulation;
    return {
      tally: this.world.tally,
      connect: () => this.#connect(actor),
      nowMs: () => simulation.nowMs,
      takesWrites: () => simulation.takesWrites,
      sleep: (delayMs) => simulation.sleep(delayMs),
    };
  }

  async #write(actor: Actor, send) {
    const [{ random, tally, trace }, { model, role, name }] = [this.world, actor];
    const step = role.next(random, model.current.at(-1).state);
    const around = this.#around(actor);
    const earlier = model.afterCrash(true);
    const made = model.begin(step.apply);
    trace(`${name}: ${step.name}`);
    const reply = await step.run(send, around);
    trace(`${name}: ${step.name} gives ${reply.code ?? 'ok'}`);
    // The step may have waited for the recovery, and then met any earlier state.
    if (this.#hasLostTrack) return void model.begin(step.apply, earlier);
    const loss = step.lossOf?.(reply, around);
    if (loss !== undefined) {
      model.discard(made);
      return tally.add(`steps lost to ${loss}`);
    }
    const isAcknowledged = actor.judge(step, made, reply);
    assert(isAcknowledged || this.#hasHazard, `${name}: ${step.name} is refused for no reason: ${reply.error}`);
    tally.add(isAcknowledged ? `steps acknowledged: ${step.name}` : 'steps refused');
    if (!isAcknowledged) await this.#simulation.sleep(random.below(150));
    if (this.#simulation.takesWrites) model.forgetRefused();
  }

  async #read(actor: Actor, send) {
    try {
      const found = await actor.read(send);
      if (!this.#hasLostTrack) actor.expectCurrent(found);
    } catch (error) {
      const isRefused = error instanceof ReadFailure && isRefusal(error.reply);
      if (!(isRefused && this.#hasHazard) && !this.#hasLostTrack) throw error;
    }
  }

  /** Once the hazard is over, the engine must take writes again by itself. */
  async #quiet() {
    const simulation = this.#simulation;
    const deadlineMs = simulation.nowMs + MAX_RECOVERY_MS;
    await simulation.sleep(100);
    while (!simulation.takesWrites) {
      assert(simulation.nowMs < deadlineMs, 'the engine recovers by itself');
      await simulation.sleep(100);
    }
    await simulation.sleep(Math.max(...this.world.actors.map(({ role }) => role.settlesInMs ?? 0)));
  }

  async #readAll() {
    const simulation = this.#simulation;
    const reads = this.world.actors.map(async (actor) => [actor, await actor.read(actor.connect(simulation))]);
    return new Map(await simulation.until(Promise.all(reads)));
  }

  #onStep(action: string, path: string) {
    if (this.#simulation.isHalted) return undefined;
    if (this.#crashPoint.isReachedAt(`${action} ${path}`)) return void this.#crash(`during ${this.#phase}`);
    const code = this.#hazard?.(action);
    // The next process then meets what the failure has left.
    if (code !== undefined && this.world.random.chance(0.1)) this.#crashPoint.setWithin(4);
    this.world.trace(`  ${action} ${path} ${code ?? ''}`);
    return code;
  }

  #crash(when: string) {
    const { random, tally, disk, trace } = this.world;
    const losesPower = random.chance(0.7);
    this.#simulation.halt();
    this.world.disk = losesPower ? disk.afterPowerCut(random, tally) : disk.afterKill();
    const kind = losesPower ? 'by a power cut' : 'by a kill';
    for (const detail of [when, kind, `with SYNC=${this.#simulation.options.sync}`]) tally.add(`crashes ${detail}`);
    tally.add('crashes');
    trace(`crash ${when}, ${kind}`);
  }

  /** A sync that fails may drop a file's pages, and a compaction that is under way is right to refuse what is left. */
  #meetsDroppedPages(line: string) {
    const path = /could not compact .*: (\S+) is damaged/.exec(line)?.[1];
    return path !== undefined && this.#simulation.log.some((other) => other.endsWith(`from disk: EIO: ${path}`));
  }

  #readLog() {
    const forbidden = this.#hasHazard
      ? /invariant|Error:|rebuilding(?!.*(EIO|ENOSPC|cannot be written to disk))|damaged/
      : /^error|rebuilding/;
    for (const line of this.#simulation.log) {
      if (!this.#meetsDroppedPages(line)) assert.doesNotMatch(line, forbidden);
      for (const [name, pattern] of Object.entries(LOGGED)) if (pattern.test(line)) this.world.tally.add(name);
    }
  }
}
