import type { JSX } from 'preact';
import { fieldNamed, readWithSchema, type Schema } from '../api/catalog.js';
import type { Target } from '../api/identity.js';
import { isAllowed } from '../api/session.js';
import { useLoad } from '../hooks.js';
import { addressBeside, goTo } from '../router.js';
import { Loaded } from '../widgets/outcome.js';
import { Page } from '../widgets/page.js';
import { type Column, Pager, Table } from '../widgets/table.js';
import { Value } from '../widgets/value.js';
import { isNumeric, shownValue } from './field-text.js';
import { Filters } from './filters.js';
import { addressOfView, type Found, findRows, type Row, readView, soleKeyField, type View } from './view.js';

/** A document's member with any other name would be read as a path, or as the record's key. */
const PLAIN_MEMBER = /^(?!key$)[\p{L}\p{N}_-]+$/u;

function namesOf(schema: Schema, rows: readonly Row[]): string[] {
  const declared = schema.fields.map(({ name }) => name);
  if (!schema.holdsDocuments) return declared;
  const names = new Set([...declared, ...rows.flatMap(({ value }) => [...value.keys()])]);
  // What the server adds matters least, so it goes last.
  return [...[...names].filter((name) => name !== '_ver' && name !== '_ts'), '_ver', '_ts'];
}

function columnsOf(schema: Schema, { rows, keyKind }: Found, view: View, show: (view: View) => void): Column<Row>[] {
  const sorting = (sort: string | undefined): Partial<Column<Row>> => ({
    order: view.sort !== sort ? undefined : view.isDescending ? 'descending' : 'ascending',
    onSort: () => show({ ...view, sort, isDescending: view.sort === sort && !view.isDescending, offset: 0 }),
  });
  const keyColumn: Column<Row> = {
    title: soleKeyField(schema) ?? 'key',
    note: keyKind,
    // A field called `key` takes that name away from the record's key.
    ...(schema.primaryKey.length > 0 || fieldNamed(schema, 'key') === undefined ? sorting(undefined) : {}),
    cell: ({ key }) => (
      <a class="value" href={addressBeside('record', key)}>
        {key}
      </a>
    ),
  };
  const columnOf = (name: string): Column<Row> => {
    const field = fieldNamed(schema, name);
    return {
      title: name,
      kind: field && isNumeric(field) ? 'number' : undefined,
      ...(field !== undefined || PLAIN_MEMBER.test(name) ? sorting(name) : {}),
      cell: ({ value }) => <Value value={shownValue(field, value.get(name))} />,
    };
  };
  const others = namesOf(schema, rows).filter((name) => name !== soleKeyField(schema));
  return [keyColumn, ...others.map(columnOf)];
}

export function RecordsPage({ target, parameters }: { target: Target; parameters: URLSearchParams }): JSX.Element {
  const view = readView(parameters);
  const loading = useLoad(async () => {
    const [schema, found] = await readWithSchema(target, (schema) => findRows(schema, view));
    return { schema, view, found };
  }, String(parameters));
  const show = (next: View): void => goTo(addressOfView(target, next));
  const loaded = loading.value;
  const names = loaded === undefined ? [] : namesOf(loaded.schema, loaded.found.rows);
  const actions = (
    <>
      <button type="button" onClick={loading.reload}>
        Refresh
      </button>
      {isAllowed('rw', target) && (
        <a class="button primary" href={addressBeside('new-record')}>
          New record
        </a>
      )}
    </>
  );
  return (
    <Page title={target.object} within={{ dir: target.dir }} tabsOf={target} actions={actions}>
      <div class="heading">
        <div class="stack">
          <Filters
            filters={view.filters}
            names={[...new Set(['key', ...names])]}
            onFilters={(filters) => show({ ...view, filters, offset: 0 })}
          />
        </div>
        {loaded && (
          <Pager
            offset={loaded.found.offset}
            total={loaded.found.total}
            onOffset={(offset) => show({ ...view, offset })}
          />
        )}
      </div>
      <Loaded from={loading}>
        {({ schema, found, view: shown }) => (
          <Table
            label="Records"
            rows={found.rows}
            columns={columnsOf(schema, found, shown, show)}
            empty={schema.recordCount === 0 ? 'This object has no records yet.' : 'No record matches.'}
          />
        )}
      </Loaded>
    </Page>
  );
}
