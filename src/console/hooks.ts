/** Requests, as components see them: under way, done or failed. */
import { useCallback, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { type Problem, toProblem } from './api/problem.js';

export interface Loading<Value> {
  /** The last that was loaded, which stays while the next is on its way. */
  readonly value: Value | undefined;
  readonly problem: Problem | undefined;
  readonly isBusy: boolean;
  /** Resolves when the outcome is shown. */
  reload(): Promise<void>;
}

/** Loads at first, and again whenever `subject` changes. A reply that a later request has overtaken is dropped. */
export function useLoad<Value>(load: () => Promise<Value>, subject = ''): Loading<Value> {
  const [state, setState] = useState<{ value?: Value; problem?: Problem; isBusy: boolean }>({ isBusy: true });
  const latest = useRef({ load, turn: 0 });
  latest.current.load = load;
  const reload = useCallback(async (): Promise<void> => {
    const turn = ++latest.current.turn;
    setState((before) => ({ ...before, isBusy: true }));
    const outcome = await latest.current.load().then(
      (value) => ({ value }),
      (error: unknown) => ({ problem: toProblem(error) }),
    );
    if (turn === latest.current.turn) setState({ ...outcome, isBusy: false });
  }, []);
  useLayoutEffect(() => void reload(), [subject]);
  return { value: state.value, problem: state.problem, isBusy: state.isBusy, reload };
}

export interface Action {
  readonly problem: Problem | undefined;
  readonly isBusy: boolean;
  /** Does nothing while earlier work runs. */
  run(work: () => Promise<unknown>): void;
}

export function useAction(): Action {
  const [state, setState] = useState<{ problem?: Problem; isBusy: boolean }>({ isBusy: false });
  const isRunning = useRef(false);
  const run = (work: () => Promise<unknown>): void => {
    if (isRunning.current) return;
    isRunning.current = true;
    setState({ isBusy: true });
    const end = (problem?: Problem): void => {
      isRunning.current = false;
      setState({ problem, isBusy: false });
    };
    work().then(
      () => end(),
      (error: unknown) => end(toProblem(error)),
    );
  };
  return { problem: state.problem, isBusy: state.isBusy, run };
}
