/** One client of a campaign: a role, played in a tenant, with the model of its data. */
import { Model, matching } from './model.js';
import { asking, isRefusal, type Role, type Step } from './roles/role.js';
import type { Simulation } from './simulation.js';

const ABSENCES = ['object_not_found', 'unknown_dir', 'file_not_found'];

export class Actor {
  readonly model: Model;
  readonly name: string;

  constructor(
    readonly dir: string,
    readonly role: Role,
  ) {
    this.model = new Model(role.initial);
    this.name = `${dir}/${role.name ?? role.object ?? '*'}`;
  }

  connect(simulation: Simulation) {
    return simulation.connect({ dir: this.dir, object: this.role.object });
  }

  async setUp(send) {
    for (const [mode, parameters] of this.role.setup) {
      const reply = await send(mode, parameters);
      if (reply.code !== undefined) throw new Error(`${this.name}: ${mode} failed: ${reply.error}`);
    }
  }

  read(send) {
    return this.role.read(asking(send, ABSENCES));
  }

  expectCurrent(found: unknown) {
    matching(this.model.current, found, this.name);
  }

  /** Puts the reply into the model, and tells whether the step was acknowledged. */
  judge(step: Step, made, reply) {
    if (isRefusal(reply)) {
      if (!step.outlastsRefusal || reply.code === 'write_failed') this.model.refuse(made);
      return false;
    }
    const code = step.tolerates?.includes(reply.code) ? undefined : reply.code;
    const borneOut = made.filter((version) => version.code === code);
    if (borneOut.length === 0) {
      throw new Error(`${this.name}: ${step.name} should give ${made[0].code ?? 'no error'}: ${JSON.stringify(reply)}`);
    }
    this.model.acknowledge(borneOut);
    return true;
  }
}
