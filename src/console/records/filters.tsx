import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { RowButton } from '../widgets/buttons.js';
import { type Choice, Form, Select, TextInput } from '../widgets/form.js';
import { Value } from '../widgets/value.js';
import { type Filter, takesValue } from './view.js';

const OPERATORS: readonly Choice[] = [
  ['eq', 'is'],
  ['neq', 'is not'],
  ['lt', 'is less than'],
  ['lte', 'is at most'],
  ['gt', 'is more than'],
  ['gte', 'is at least'],
  ['in', 'is one of'],
  ['contains', 'contains'],
  ['icontains', 'contains, in any case'],
  ['starts', 'starts with'],
  ['ends', 'ends with'],
  ['regex', 'matches the regex'],
  ['has', 'has the element'],
  ['exists', 'has a value'],
  ['nexists', 'has no value'],
];
const BLANK: Filter = { field: '', op: 'eq', value: '' };

interface FiltersProps {
  filters: readonly Filter[];
  names: readonly string[];
  onFilters(filters: readonly Filter[]): void;
}

/** A line that adds a filter, and under it those in force, all of which must hold. */
export function Filters({ filters, names, onFilters }: FiltersProps): JSX.Element {
  const [draft, setDraft] = useState(BLANK);
  const add = (): void => {
    onFilters([...filters, takesValue(draft.op) ? draft : { ...draft, value: '' }]);
    setDraft(BLANK);
  };
  return (
    <>
      <Form class="inline" onSubmit={add}>
        <TextInput
          label="Field"
          value={draft.field}
          onValue={(field) => setDraft({ ...draft, field })}
          suggestions={names}
          isRequired
        />
        <Select label="Test" value={draft.op} onValue={(op) => setDraft({ ...draft, op })} choices={OPERATORS} />
        {takesValue(draft.op) && (
          <TextInput
            label="Value"
            placeholder={draft.op === 'in' ? 'Oslo, "Bonn, DE"' : undefined}
            value={draft.value}
            onValue={(value) => setDraft({ ...draft, value })}
          />
        )}
        <button type="submit">Add filter</button>
      </Form>
      {filters.length > 0 && (
        <ul class="chips" aria-label="Filters">
          {filters.map((filter, place) => (
            <Chip key={place} filter={filter} onRemove={() => onFilters(filters.toSpliced(place, 1))} />
          ))}
        </ul>
      )}
    </>
  );
}

function Chip({ filter: { field, op, value }, onRemove }: { filter: Filter; onRemove(): void }): JSX.Element {
  const test = OPERATORS.find(([name]) => name === op)?.[1] ?? op;
  return (
    <li>
      <span>
        <strong>{field}</strong> {test} {takesValue(op) && <Value value={value} />}
      </span>
      <RowButton verb="Remove" subject={`filter on ${field}`} onClick={onRemove} />
    </li>
  );
}
