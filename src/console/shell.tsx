/** What surrounds every page once somebody is signed in. */
import type { JSX } from 'preact';
import type { Identity } from './api/identity.js';
import { isAllowed, signOut } from './api/session.js';
import { CurrentPage, pageIdentity } from './current-page.js';
import { addressOf, route } from './router.js';
import { useStore } from './store.js';
import { Brand } from './widgets/brand.js';
import { Confirmation } from './widgets/confirmation.js';
import { Notice } from './widgets/notice.js';
import { ThemeChoice } from './widgets/theme.js';

const SECTIONS = [
  { page: 'tenants', label: 'Data', needsServer: false },
  { page: 'query', label: 'Query', needsServer: false },
  { page: 'monitor', label: 'Monitor', needsServer: true },
  { page: 'tokens', label: 'Tokens', needsServer: true },
  { page: 'addresses', label: 'Addresses', needsServer: true },
];

export function Shell({ identity }: { identity: Identity }): JSX.Element {
  const current = useStore(route);
  const section = SECTIONS.find(({ page }) => page === current.page) ?? SECTIONS[0];
  const dir = current.parameters.get('dir') ?? undefined;
  return (
    <>
      <header class="top">
        <Brand />
        <nav aria-label="Sections">
          {SECTIONS.filter(({ needsServer }) => !needsServer || isAllowed('rwx')).map(({ page, label }) => (
            <a key={page} href={addressOf(page, page === 'query' ? { dir } : {})} aria-current={page === section.page}>
              {label}
            </a>
          ))}
        </nav>
        <Account identity={identity} />
      </header>
      <main>
        <CurrentPage key={pageIdentity(current)} route={current} />
      </main>
      <Notice />
      <Confirmation />
    </>
  );
}

function Account({ identity: { isTrusted, user, rights } }: { identity: Identity }): JSX.Element {
  const readsOnly = rights.every(({ permission }) => permission === 'r');
  return (
    <div class="account">
      <span class="muted who">
        {isTrusted ? 'Trusted address' : `Signed in ${user === undefined ? 'by token' : `as ${user}`}`}
      </span>
      {readsOnly && <span class="badge">read-only</span>}
      <ThemeChoice />
      {!isTrusted && (
        <button type="button" onClick={signOut}>
          Sign out
        </button>
      )}
    </div>
  );
}
