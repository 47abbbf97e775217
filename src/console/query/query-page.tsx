import type { JSX } from 'preact';
import { useLayoutEffect, useState } from 'preact/hooks';
import { listTenants } from '../api/catalog.js';
import { ask } from '../api/session.js';
import { useAction, useLoad } from '../hooks.js';
import { addressOf, correctAddress } from '../router.js';
import { useStore } from '../store.js';
import { Submit } from '../widgets/buttons.js';
import { CodeInput } from '../widgets/code-input.js';
import { type Choice, choicesOf, Form, Select, Switch } from '../widgets/form.js';
import { Loaded, ProblemBox } from '../widgets/outcome.js';
import { Page } from '../widgets/page.js';
import { OutcomeView } from './outcome-view.js';
import { DEFAULT_TENANT } from './risks.js';
import { explainJson, explainSql, type Runner, runJson, runSql } from './run.js';
import { change, start, workbench } from './workbench.js';

const LANGUAGES: readonly Choice[] = [
  ['sql', 'SQL'],
  ['json', 'JSON'],
];
const JSON_EXAMPLE = '{"mode": "find", "dir": "shop", "object": "orders", "criteria": [], "limit": 10}';

/** `asked` is the tenant in the address. */
export function QueryPage({ asked }: { asked: string | undefined }): JSX.Element {
  const { dir, outcome } = useStore(workbench);
  const tenants = useLoad(listTenants);
  const [declined, setDeclined] = useState<string>();
  useLayoutEffect(() => {
    const { sql, dir } = workbench.value;
    if (asked === undefined || asked === dir) return;
    if (sql.trim() === '') change({ dir: asked });
    else setDeclined(asked);
  }, [asked]);
  useLayoutEffect(() => {
    const { dir } = workbench.value;
    if (dir !== asked) correctAddress(addressOf('query', { dir }));
  }, [asked, dir]);
  // A run may have made or dropped a tenant.
  useLayoutEffect(() => {
    if (outcome !== undefined && /\b(?:database|dbs?|dir)\b/i.test(outcome.source)) void tenants.reload();
  }, [outcome]);
  return (
    <Page title="Query">
      <Loaded from={tenants}>
        {(names) => <QueryForm tenants={names} dir={dir ?? names.at(0) ?? DEFAULT_TENANT} declined={declined} />}
      </Loaded>
      <div class="result stack">{outcome && <OutcomeView outcome={outcome} />}</div>
    </Page>
  );
}

interface QueryFormProps {
  tenants: readonly string[];
  dir: string;
  /** A tenant that an address has asked for in vain, since the draft is for another. */
  declined: string | undefined;
}

function QueryForm({ tenants, dir, declined }: QueryFormProps): JSX.Element {
  const { language, sql, json, statementId, outcome } = useStore(workbench);
  const cancelling = useAction();
  const isSql = language === 'sql';
  const text = isSql ? sql : json;
  const run = (forSql: Runner, forJson: Runner): void => void start(isSql ? forSql : forJson, { text, dir, tenants });
  const cancel = (): Promise<unknown> => ask('cancel', { statement_id: statementId });
  return (
    <Form onSubmit={() => run(runSql, runJson)}>
      <div class="inline">
        <Switch label="Language" value={language} onValue={(language) => change({ language })} choices={LANGUAGES} />
        {isSql && (
          <Select
            label="Tenant"
            value={dir}
            onValue={(dir) => change({ dir })}
            choices={choicesOf([...new Set([...tenants, dir])])}
          />
        )}
      </div>
      {isSql && declined !== undefined && declined !== dir && (
        <p class="callout warning" role="status">{`This draft is for ${dir}, not for ${declined}.`}</p>
      )}
      <CodeInput
        label={isSql ? 'Statements' : 'Request'}
        value={text}
        onValue={(value) => change(isSql ? { sql: value, dir } : { json: value })}
        placeholder={isSql ? 'SHOW TABLES' : JSON_EXAMPLE}
        place={outcome?.problem?.details.place}
      />
      <ProblemBox problem={outcome?.problem ?? cancelling.problem} source={outcome?.source} />
      <div class="actions">
        <Submit label="Run" action={{ isBusy: statementId !== undefined }} />
        <button type="button" onClick={() => run(explainSql, explainJson)}>
          Show plan
        </button>
        {isSql && statementId !== undefined && (
          <button type="button" onClick={() => cancelling.run(cancel)}>
            Stop
          </button>
        )}
        <span class="muted">Ctrl+Enter runs it.</span>
      </div>
    </Form>
  );
}
