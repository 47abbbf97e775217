import { useEffect } from 'preact/hooks';
import { type Loading, useLoad } from '../hooks.js';

/** Loads again this long after each reply, so requests never pile up; and not at all while the tab is hidden. */
export function usePolling<Value>(load: () => Promise<Value>, pauseMs: number): Loading<Value> {
  const loading = useLoad(load);
  const { isBusy, reload } = loading;
  useEffect(() => {
    if (isBusy) return undefined;
    const timer = setInterval(() => document.hidden || reload(), pauseMs);
    return () => clearInterval(timer);
  }, [isBusy, reload, pauseMs]);
  return loading;
}
