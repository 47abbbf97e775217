import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { Scope } from '../api/identity.js';
import { Problem } from '../api/problem.js';
import { ask } from '../api/session.js';
import { formatTime } from '../format.js';
import { useAction, useLoad } from '../hooks.js';
import { RowButton, Submit } from '../widgets/buttons.js';
import { confirm } from '../widgets/confirmation.js';
import { AS_TYPED, type Choice, Form, Select, TextInput } from '../widgets/form.js';
import { Modal } from '../widgets/modal.js';
import { announce } from '../widgets/notice.js';
import { Loaded, ProblemBox } from '../widgets/outcome.js';
import { Page } from '../widgets/page.js';
import { ScopeChoice } from '../widgets/scope-choice.js';
import { type Column, PagedTable } from '../widgets/table.js';
import { Value } from '../widgets/value.js';

const PERMISSIONS = new Map([
  ['r', 'Read (r)'],
  ['rw', 'Read and write (rw)'],
  ['rwx', 'Full (rwx)'],
]);

/** By their seconds. */
const LIFETIMES: readonly Choice[] = [
  ['', 'Never'],
  ['3600', 'In an hour'],
  ['86400', 'In a day'],
  ['604800', 'In 7 days'],
  ['2592000', 'In 30 days'],
  ['7776000', 'In 90 days'],
  ['31536000', 'In 365 days'],
];

interface Token {
  readonly fingerprint: string;
  readonly scope: string;
  readonly permission: string;
  readonly label: string | undefined;
  readonly expiresAt: string | undefined;
  readonly hasExpired: boolean;
}

function Expiry({ expiresAt, hasExpired }: Token): JSX.Element {
  return (
    <>
      {expiresAt === undefined ? 'Never' : formatTime(expiresAt)}
      {hasExpired && ' '}
      {hasExpired && <span class="badge danger">expired</span>}
    </>
  );
}

const COLUMNS: readonly Column<Token>[] = [
  { title: 'Token', cell: ({ fingerprint }) => <code>{fingerprint}</code> },
  { title: 'Label', cell: ({ label }) => label && <Value value={label} /> },
  { title: 'Scope', cell: ({ scope }) => scope },
  { title: 'Permission', cell: ({ permission }) => PERMISSIONS.get(permission) ?? permission },
  { title: 'Expires', cell: (token) => <Expiry {...token} /> },
];

async function listTokens(): Promise<Token[]> {
  return (await ask('list-tokens')).items.map((token) => ({
    fingerprint: token.at('token').text,
    scope: token.at('scope').text,
    permission: token.at('perm').text,
    label: token.optional('label')?.text,
    expiresAt: token.optional('expires_at')?.text,
    hasExpired: token.optional('expired')?.flag ?? false,
  }));
}

export function TokensPage(): JSX.Element {
  const tokens = useLoad(listTokens);
  const action = useAction();
  const revoke = async ({ fingerprint, label }: Token): Promise<void> => {
    const text = 'Whatever uses it is refused at once. If you signed in with it, so are you.';
    const title = `Revoke the token ${fingerprint}${label === undefined ? '' : ` (${label})`}?`;
    if (!(await confirm({ title, text, action: 'Revoke' }))) return;
    const status = (await ask('remove-token', { fingerprint })).at('status').text;
    await tokens.reload();
    if (status !== 'token_removed') throw new Problem(`The token ${fingerprint} was gone already`);
    announce(`Revoked the token ${fingerprint}`);
  };
  const button = (token: Token): JSX.Element => (
    <RowButton verb="Revoke" subject={token.fingerprint} isDanger onClick={() => action.run(() => revoke(token))} />
  );
  return (
    <Page title="Tokens" summary="A token opens the server, one tenant or one object.">
      <NewToken onAdded={tokens.reload} />
      <ProblemBox problem={action.problem} />
      <Loaded from={tokens}>
        {(rows) => (
          <PagedTable
            label="Tokens"
            rows={rows}
            empty="There are no tokens yet."
            columns={[...COLUMNS, { title: 'Actions', kind: 'actions', cell: button }]}
          />
        )}
      </Loaded>
    </Page>
  );
}

function NewToken({ onAdded }: { onAdded(): Promise<void> }): JSX.Element {
  const [scope, setScope] = useState<Scope>({});
  const [permission, setPermission] = useState('r');
  const [label, setLabel] = useState('');
  const [lifetime, setLifetime] = useState('');
  const [secret, setSecret] = useState<string>();
  const action = useAction();
  const add = async (): Promise<void> => {
    const terms = { perm: permission, label: label || undefined, ttl_seconds: Number(lifetime) || undefined };
    setSecret((await ask('add-token', { ...scope, ...terms })).at('token').text);
    setLabel('');
    await onAdded();
  };
  return (
    <>
      <Form class="inline" onSubmit={() => action.run(add)}>
        <ScopeChoice scope={scope} onScope={setScope} unchosen={['All tenants', 'All objects']} />
        <Select label="Permission" value={permission} onValue={setPermission} choices={[...PERMISSIONS]} />
        <TextInput label="Label" value={label} onValue={setLabel} placeholder="what it is for" />
        <Select label="Expires" value={lifetime} onValue={setLifetime} choices={LIFETIMES} />
        <Submit label="Create token" action={action} />
        <ProblemBox problem={action.problem} />
      </Form>
      {secret !== undefined && <SecretDialog secret={secret} onClose={() => setSecret(undefined)} />}
    </>
  );
}

function SecretDialog({ secret, onClose }: { secret: string; onClose(): void }): JSX.Element {
  return (
    <Modal title="Copy the token now" onClose={onClose}>
      <div class="stack">
        <p>It is shown only this once.</p>
        <textarea
          {...AS_TYPED}
          class="code"
          aria-label="New token"
          readOnly
          value={secret}
          onFocus={(event) => event.currentTarget.select()}
        />
        <div class="actions end">
          <button type="button" class="primary" onClick={onClose}>
            Done
          </button>
        </div>
      </div>
    </Modal>
  );
}
