/**
 * What the Query page holds. It outlasts a visit to another page, so a run that ends meanwhile is still reported. It is
 * never stored, and ends with the sign-in: SQL can hold a password.
 */
import { type Problem, toProblem } from '../api/problem.js';
import { session } from '../api/session.js';
import { Store } from '../store.js';
import { type Job, type Progress, progressBefore, type Result, type Runner } from './run.js';

export interface Outcome extends Progress {
  /** The text that was run. */
  readonly source: string;
  readonly result?: Result;
  readonly problem?: Problem;
}

export interface Workbench {
  readonly language: string;
  readonly sql: string;
  readonly json: string;
  /** The tenant that `sql` is for. Once there is SQL, only the person's choice or a `USE` changes it. */
  readonly dir?: string;
  /** Of the run under way. */
  readonly statementId?: string;
  readonly outcome?: Outcome;
}

const BLANK: Workbench = { language: 'sql', sql: '', json: '' };

export const workbench = new Store(BLANK);
session.listeners.add(() => {
  if (session.value.state === 'out') workbench.set(BLANK);
});

export function change(changes: Partial<Workbench>): void {
  workbench.set({ ...workbench.value, ...changes });
}

/** `crypto.randomUUID` is missing from a page that is served without TLS. */
const randomId = (): string => crypto.getRandomValues(new BigUint64Array(3)).join('-');

async function outcomeOf(runner: Runner, job: Job): Promise<Outcome | undefined> {
  try {
    const result = await runner(job);
    return result && { source: job.text, result, dir: result.dir, completed: result.completed };
  } catch (error) {
    const problem = toProblem(error);
    return { source: job.text, problem, ...progressBefore(problem) };
  }
}

/** Does nothing while an earlier run is under way. */
export async function start(runner: Runner, given: Omit<Job, 'statementId'>): Promise<void> {
  if (workbench.value.statementId !== undefined) return;
  const [statementId, isSql] = [randomId(), workbench.value.language === 'sql'];
  change({ statementId, outcome: undefined });
  const outcome = await outcomeOf(runner, { ...given, statementId });
  if (workbench.value.statementId !== statementId) return;
  // Each run has a connection of its own, so the server forgets a `USE`.
  const hasSwitched = isSql && outcome?.dir !== undefined && outcome.dir !== given.dir;
  change({ statementId: undefined, outcome, dir: hasSwitched ? outcome.dir : workbench.value.dir });
}
