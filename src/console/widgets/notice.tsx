/** Says that something has been done. Errors do not come here: they stay where they arose. */
import type { JSX } from 'preact';
import { Store, useStore } from '../store.js';

const SHOWN_MS = 5000;
const notice = new Store('');
let timer: number | undefined;

export function announce(text: string): void {
  notice.set(text);
  clearTimeout(timer);
  timer = setTimeout(() => notice.set(''), SHOWN_MS);
}

export function Notice(): JSX.Element {
  const text = useStore(notice);
  return (
    <div class="notice" role="status">
      {text && <p>{text}</p>}
    </div>
  );
}
