import { toFailure } from '../../base/errors.js';
import { DamageError } from '../file-format.js';

export interface Defect {
  readonly path: string;
  readonly offset: number;
  readonly problem: string;
}

export class Defects {
  readonly list: Defect[] = [];

  add(path: string, offset: number, problem: string): void {
    this.list.push({ path, offset, problem });
  }

  /** Notes what an action throws as a defect of the file that it was reading. */
  attempt<Result>(path: string, action: () => Result): Result | undefined {
    try {
      return action();
    } catch (error) {
      if (error instanceof DamageError) this.add(error.path, error.offset, error.problem);
      else this.add(path, 0, toFailure(error).message);
      return undefined;
    }
  }
}
