import type { JSX } from 'preact';
import { listObjects, listTenants } from '../api/catalog.js';
import type { Scope } from '../api/identity.js';
import { useLoad } from '../hooks.js';
import { choicesOf, Select } from './form.js';
import { ProblemBox } from './outcome.js';

interface ScopeChoiceProps {
  scope: Scope;
  onScope(scope: Scope): void;
  /** What it means to choose no tenant, and no object. */
  unchosen: readonly [string, string];
}

export function ScopeChoice({ scope: { dir, object }, onScope, unchosen }: ScopeChoiceProps): JSX.Element {
  const tenants = useLoad(listTenants);
  const objects = useLoad(async () => (dir === undefined ? [] : listObjects(dir)), dir);
  const objectNames = objects.isBusy ? [] : (objects.value ?? []).map(({ name }) => name);
  return (
    <>
      <Select
        label="Tenant"
        value={dir ?? ''}
        onValue={(name) => onScope({ dir: name || undefined })}
        choices={[['', unchosen[0]], ...choicesOf(tenants.value ?? [])]}
      />
      <Select
        label="Object"
        value={object ?? ''}
        onValue={(name) => onScope({ dir, object: name || undefined })}
        choices={[['', unchosen[1]], ...choicesOf(objectNames)]}
      />
      <ProblemBox problem={tenants.problem ?? objects.problem} />
    </>
  );
}
