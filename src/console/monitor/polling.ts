import { useEffect, useState } from 'preact/hooks';
import { Problem } from '../api/problem.js';
import { formatDuration } from '../format.js';
import { type Loading, useLoad } from '../hooks.js';

/** A frozen server refuses nothing: its silence is all that shows. */
export const OVERDUE_SECONDS = 3;

/**
 * Loads again this long after each reply, so requests never pile up; and not at all while the tab is hidden. While a
 * reply is overdue, there is a problem in place of the last value.
 */
export function usePolling<Value>(
  load: () => Promise<Value>,
  pauseMs: number,
): Pick<Loading<Value>, 'value' | 'problem'> {
  const { value, problem, isBusy, reload } = useLoad(load);
  const [waitedSeconds, setWaitedSeconds] = useState(0);
  useEffect(() => {
    const startMs = performance.now();
    const timer = isBusy
      ? setInterval(() => setWaitedSeconds(Math.round((performance.now() - startMs) / 1000)), 1000)
      : setInterval(() => document.hidden || reload(), pauseMs);
    setWaitedSeconds(0);
    return () => clearInterval(timer);
  }, [isBusy, reload, pauseMs]);
  if (!isBusy || waitedSeconds < OVERDUE_SECONDS) return { value, problem };
  const hint = `No reply for ${formatDuration(1000 * waitedSeconds)}. It may be frozen, overloaded or out of reach.`;
  return { value: undefined, problem: new Problem('The server is not answering', { hint }) };
}
