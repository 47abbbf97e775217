import type { JSX } from 'preact';
import { useRef, useState } from 'preact/hooks';
import { listTenants } from '../api/catalog.js';
import { ask, session } from '../api/session.js';
import { useAction, useLoad } from '../hooks.js';
import { addressOf, goTo } from '../router.js';
import { Store, useStore } from '../store.js';
import { Submit } from '../widgets/buttons.js';
import { CodeInput } from '../widgets/code-input.js';
import { type Choice, choicesOf, Form, Select, Switch } from '../widgets/form.js';
import { Loaded, ProblemBox } from '../widgets/outcome.js';
import { Page } from '../widgets/page.js';
import { ResultView } from './result-view.js';
import { explainJson, explainSql, type Result, runJson, runSql, type Statement } from './run.js';

const LANGUAGES: readonly Choice[] = [
  ['sql', 'SQL'],
  ['json', 'JSON'],
];
const JSON_EXAMPLE = '{"mode": "find", "dir": "shop", "object": "orders", "criteria": [], "limit": 10}';
const NO_DRAFTS = { language: 'sql', sql: '', json: '' };

/** They outlast a visit to another page, but are never stored, and end with the sign-in: SQL can hold a password. */
const drafts = new Store(NO_DRAFTS);
session.listeners.add(() => {
  if (session.value.state === 'out') drafts.set(NO_DRAFTS);
});

/** `crypto.randomUUID` is missing from a page that is served without TLS. */
const randomId = (): string => crypto.getRandomValues(new BigUint64Array(3)).join('-');

export function QueryPage({ dir }: { dir: string | undefined }): JSX.Element {
  const tenants = useLoad(listTenants);
  return (
    <Page title="Query">
      <Loaded from={tenants}>{(names) => <Workbench tenants={names} dir={dir ?? names.at(0)} />}</Loaded>
    </Page>
  );
}

function Workbench({ tenants, dir }: { tenants: readonly string[]; dir: string | undefined }): JSX.Element {
  const typed = useStore(drafts);
  const [result, setResult] = useState<Result>();
  const [source, setSource] = useState('');
  const statementId = useRef('');
  const [action, cancelling] = [useAction(), useAction()];
  const isSql = typed.language === 'sql';
  const text = isSql ? typed.sql : typed.json;
  const start = (sql: (statement: Statement) => Promise<Result | undefined>, json: typeof runJson): void =>
    action.run(async () => {
      statementId.current = randomId();
      setSource(text);
      setResult(undefined);
      setResult(await (isSql ? sql({ sql: text, dir, statement_id: statementId.current }) : json(text)));
    });
  const cancel = (): Promise<unknown> => ask('cancel', { statement_id: statementId.current });
  return (
    <>
      <Form onSubmit={() => start(runSql, runJson)}>
        <div class="inline">
          <Switch
            label="Language"
            value={typed.language}
            onValue={(language) => drafts.set({ ...typed, language })}
            choices={LANGUAGES}
          />
          {isSql && dir !== undefined && <TenantChoice tenants={tenants} dir={dir} />}
        </div>
        <CodeInput
          label={isSql ? 'Statements' : 'Request'}
          value={text}
          onValue={(value) => drafts.set({ ...typed, [typed.language]: value })}
          placeholder={isSql ? 'SHOW TABLES' : JSON_EXAMPLE}
          place={action.problem?.details.place}
        />
        <ProblemBox problem={action.problem ?? cancelling.problem} source={source} />
        <div class="actions">
          <Submit label="Run" action={action} />
          <button type="button" onClick={() => start(explainSql, explainJson)}>
            Show plan
          </button>
          {isSql && action.isBusy && (
            <button type="button" onClick={() => cancelling.run(cancel)}>
              Stop
            </button>
          )}
          <span class="muted">Ctrl+Enter runs it.</span>
        </div>
      </Form>
      <div class="result">{result && <ResultView result={result} />}</div>
    </>
  );
}

function TenantChoice({ tenants, dir }: { tenants: readonly string[]; dir: string }): JSX.Element {
  return (
    <Select
      label="Tenant"
      value={dir}
      onValue={(name) => goTo(addressOf('query', { dir: name }))}
      choices={choicesOf([...new Set([...tenants, dir])])}
    />
  );
}
