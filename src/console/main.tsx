/** The entry point of the page. */
import { type JSX, render } from 'preact';
import { resume, session } from './api/session.js';
import { SignInPage } from './pages/sign-in.js';
import { followAddress } from './router.js';
import { Shell } from './shell.js';
import { useStore } from './store.js';
import { applyKeptTheme } from './widgets/theme.js';

function App(): JSX.Element | null {
  const current = useStore(session);
  if (current.state === 'starting') return null;
  return current.state === 'in' ? (
    <Shell identity={current.identity} />
  ) : (
    <SignInPage reason={current.reason} note={current.note} />
  );
}

applyKeptTheme();
followAddress();
render(<App />, document.body);
await resume();
