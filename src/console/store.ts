import { useLayoutEffect, useState } from 'preact/hooks';

/** A value that the whole page shares. */
export class Store<Value> {
  readonly listeners = new Set<() => void>();

  constructor(private current: Value) {}

  get value(): Value {
    return this.current;
  }

  set(value: Value): void {
    this.current = value;
    for (const listener of this.listeners) listener();
  }
}

/** Renders the component again whenever the value is set. */
export function useStore<Value>(store: Store<Value>): Value {
  const [, setVersion] = useState(0);
  useLayoutEffect(() => {
    const listener = (): void => setVersion((version) => version + 1);
    store.listeners.add(listener);
    return () => {
      store.listeners.delete(listener);
    };
  }, [store]);
  return store.value;
}
