/** A page's address is `#/name?parameters`. It stays in the browser: no part of it is sent to the server. */
import { useLayoutEffect } from 'preact/hooks';
import { Store } from './store.js';
import { confirm } from './widgets/confirmation.js';

export interface Route {
  readonly page: string;
  readonly parameters: URLSearchParams;
}

type Parameters = Readonly<Record<string, string | readonly string[] | undefined>>;

export const route = new Store(currentRoute());
let hasUnsavedEdits = false;

function currentRoute(): Route {
  const [, page = '', query] = /^#\/([^?]*)(?:\?(.*))?$/s.exec(location.hash) ?? [];
  return { page: page || 'tenants', parameters: new URLSearchParams(query) };
}

export function addressOf(page: string, parameters: Parameters = {}): string {
  const pairs = Object.entries(parameters).flatMap(([name, values = []]) =>
    [values].flat().map((value) => [name, value]),
  );
  return `#/${page}${pairs.length === 0 ? '' : `?${new URLSearchParams(pairs)}`}`;
}

/** Another page of the same object. It carries the list's filters, order and page along, for the way back. */
export function addressBeside(page: 'records' | 'record' | 'new-record', key?: string): string {
  const parameters = new URLSearchParams(route.value.parameters);
  if (key === undefined) parameters.delete('key');
  else parameters.set('key', key);
  return `#/${page}?${parameters}`;
}

/** For moving on once a task is done, and so with nothing left to save. */
export function goTo(address: string): void {
  hasUnsavedEdits = false;
  location.hash = address;
}

/** Makes the address say what the page shows, with no new entry in the browser's history. */
export function correctAddress(address: string): void {
  history.replaceState(null, '', address);
  route.set(currentRoute());
}

export function followAddress(): void {
  addEventListener('hashchange', async ({ oldURL }) => {
    const question = { title: 'Discard your edits?', text: 'They have not been saved.', action: 'Discard' };
    if (hasUnsavedEdits && !(await confirm(question))) history.pushState(null, '', oldURL);
    else route.set(currentRoute());
  });
  addEventListener('beforeunload', (event) => {
    if (hasUnsavedEdits) event.preventDefault();
  });
}

export function useUnsavedEdits(hasAny: boolean): void {
  useLayoutEffect(() => {
    hasUnsavedEdits = hasAny;
    return () => {
      hasUnsavedEdits = false;
    };
  }, [hasAny]);
}
