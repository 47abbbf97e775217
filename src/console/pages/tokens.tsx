import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { Scope } from '../api/identity.js';
import { Problem } from '../api/problem.js';
import { ask } from '../api/session.js';
import { useAction, useLoad } from '../hooks.js';
import { RowButton, Submit } from '../widgets/buttons.js';
import { confirm } from '../widgets/confirmation.js';
import { AS_TYPED, Form, Select } from '../widgets/form.js';
import { Modal } from '../widgets/modal.js';
import { announce } from '../widgets/notice.js';
import { Loaded, ProblemBox } from '../widgets/outcome.js';
import { Page } from '../widgets/page.js';
import { ScopeChoice } from '../widgets/scope-choice.js';
import { type Column, PagedTable } from '../widgets/table.js';

const PERMISSIONS = new Map([
  ['r', 'Read (r)'],
  ['rw', 'Read and write (rw)'],
  ['rwx', 'Full (rwx)'],
]);

interface Token {
  readonly fingerprint: string;
  readonly scope: string;
  readonly permission: string;
}

const COLUMNS: readonly Column<Token>[] = [
  { title: 'Token', cell: ({ fingerprint }) => <code>{fingerprint}</code> },
  { title: 'Scope', cell: ({ scope }) => scope },
  { title: 'Permission', cell: ({ permission }) => PERMISSIONS.get(permission) ?? permission },
];

async function listTokens(): Promise<Token[]> {
  return (await ask('list-tokens')).items.map((token) => ({
    fingerprint: token.at('token').text,
    scope: token.at('scope').text,
    permission: token.at('perm').text,
  }));
}

export function TokensPage(): JSX.Element {
  const tokens = useLoad(listTokens);
  const action = useAction();
  const revoke = async ({ fingerprint }: Token): Promise<void> => {
    const text = 'Whatever uses it is refused at once. If you signed in with it, so are you.';
    if (!(await confirm({ title: `Revoke the token ${fingerprint}?`, text, action: 'Revoke' }))) return;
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
  const [secret, setSecret] = useState<string>();
  const action = useAction();
  const add = async (): Promise<void> => {
    setSecret((await ask('add-token', { ...scope, perm: permission })).at('token').text);
    await onAdded();
  };
  return (
    <>
      <Form class="inline" onSubmit={() => action.run(add)}>
        <ScopeChoice scope={scope} onScope={setScope} unchosen={['All tenants', 'All objects']} />
        <Select label="Permission" value={permission} onValue={setPermission} choices={[...PERMISSIONS]} />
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
