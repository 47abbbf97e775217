import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { Problem } from '../api/problem.js';
import { ask } from '../api/session.js';
import { useAction, useLoad } from '../hooks.js';
import { RowButton, Submit } from '../widgets/buttons.js';
import { confirm } from '../widgets/confirmation.js';
import { Form, TextInput } from '../widgets/form.js';
import { announce } from '../widgets/notice.js';
import { Loaded, ProblemBox } from '../widgets/outcome.js';
import { Page } from '../widgets/page.js';
import { PagedTable } from '../widgets/table.js';

export function AddressesPage(): JSX.Element {
  const addresses = useLoad(async () => (await ask('list-ips')).texts);
  const [draft, setDraft] = useState('');
  const action = useAction();
  const add = async (): Promise<void> => {
    const text = 'Anyone who connects from there may read, change and drop everything, without a token.';
    if (!(await confirm({ title: `Trust ${draft}?`, text, action: 'Trust' }))) return;
    await ask('add-ip', { ip: draft });
    setDraft('');
    await addresses.reload();
    announce(`${draft} is trusted`);
  };
  const remove = async (ip: string): Promise<void> => {
    const text = 'Whatever connects from there will need a token.';
    if (!(await confirm({ title: `Stop trusting ${ip}?`, text, action: 'Remove' }))) return;
    const status = (await ask('remove-ip', { ip })).at('status').text;
    await addresses.reload();
    if (status !== 'ip_removed') throw new Problem(`${ip} is not in allowed_ips.conf, so nothing was removed`);
    announce(`Removed ${ip}`);
  };
  const button = (ip: string): JSX.Element => (
    <RowButton verb="Remove" subject={ip} isDanger onClick={() => action.run(() => remove(ip))} />
  );
  return (
    <Page
      title="Trusted addresses"
      summary="These may do anything without a token. So may the server's own user and root on loopback, unless DISABLE_LOCALHOST_TRUST is set."
    >
      <Form class="inline" onSubmit={() => action.run(add)}>
        <TextInput label="Address or range" value={draft} onValue={setDraft} placeholder="192.0.2.0/24" isRequired />
        <Submit label="Add address" action={action} />
      </Form>
      <ProblemBox problem={action.problem} />
      <Loaded from={addresses}>
        {(rows) => (
          <PagedTable
            label="Addresses"
            rows={rows}
            empty="No address is listed."
            columns={[
              { title: 'Address', cell: (ip) => <code>{ip}</code> },
              { title: 'Actions', kind: 'actions', cell: button },
            ]}
          />
        )}
      </Loaded>
    </Page>
  );
}
