import type { JSX } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { Problem } from '../api/problem.js';
import { signInWithPassword, signInWithToken } from '../api/session.js';
import { useAction } from '../hooks.js';
import { Brand } from '../widgets/brand.js';
import { Submit } from '../widgets/buttons.js';
import { type Choice, Form, Switch, TextInput } from '../widgets/form.js';
import { ProblemBox } from '../widgets/outcome.js';

const METHODS: readonly Choice[] = [
  ['token', 'With a token'],
  ['password', 'With a password'],
];

export function SignInPage({ reason, note }: { reason?: Problem; note?: string }): JSX.Element {
  const [method, setMethod] = useState('token');
  const [token, setToken] = useState('');
  const [user, setUser] = useState('');
  const [password, setPassword] = useState('');
  const action = useAction();
  const main = useRef<HTMLElement>(null);
  useLayoutEffect(() => {
    document.title = 'Sign in · Shardwell';
    main.current?.querySelector<HTMLInputElement>('[type=password]')?.focus();
  }, []);
  // No token holds a space, but one that is pasted often ends with one.
  const signIn = (): Promise<void> =>
    method === 'token' ? signInWithToken(token.trim()) : signInWithPassword(user, password);
  return (
    <main ref={main} class="sign-in">
      <Brand />
      <Form class="card padded stack" onSubmit={() => action.run(signIn)}>
        <h1>Sign in</h1>
        {note && (
          <p class="muted" role="status">
            {note}
          </p>
        )}
        <Switch label="How to sign in" value={method} onValue={setMethod} choices={METHODS} />
        {method === 'token' ? (
          <TextInput label="Token" value={token} onValue={setToken} isSecret isRequired />
        ) : (
          <>
            <TextInput label="User" value={user} onValue={setUser} autocomplete="username" isRequired />
            <TextInput
              label="Password"
              value={password}
              onValue={setPassword}
              autocomplete="current-password"
              isSecret
              isRequired
            />
          </>
        )}
        <ProblemBox problem={action.isBusy ? undefined : (action.problem ?? reason)} />
        <Submit label="Sign in" action={action} />
      </Form>
    </main>
  );
}
