import type { JSX } from 'preact';
import type { Reply } from '../api/reply.js';
import { ask } from '../api/session.js';
import { counted, formatCount, formatTime } from '../format.js';
import { useAction, useLoad } from '../hooks.js';
import { RowButton } from '../widgets/buttons.js';
import { confirm } from '../widgets/confirmation.js';
import { announce } from '../widgets/notice.js';
import { Loaded, ProblemBox } from '../widgets/outcome.js';
import { Page } from '../widgets/page.js';
import { type Column, PagedTable } from '../widgets/table.js';

interface Backup {
  readonly name: string;
  readonly path: string;
  /** Nothing, for a whole tenant. */
  readonly object: string | undefined;
  readonly error: string | undefined;
  readonly at: string | undefined;
  readonly records: number | undefined;
}

const COLUMNS: readonly Column<Backup>[] = [
  { title: 'Taken', cell: ({ at, error }) => (at ? formatTime(at) : <span class="danger whole">{error}</span>) },
  { title: 'Of', cell: ({ object }) => object ?? <span class="badge">whole tenant</span> },
  { title: 'Records', kind: 'number', cell: ({ records }) => records !== undefined && formatCount(records) },
  { title: 'Folder on the server', cell: ({ path }) => <code class="muted whole">{path}</code> },
];

function readBackup(backup: Reply): Backup {
  return {
    name: backup.at('name').text,
    path: backup.at('path').text,
    object: backup.optional('object')?.text,
    error: backup.optional('error')?.text,
    at: backup.optional('at')?.text,
    records: backup.optional('records')?.number,
  };
}

async function restore(dir: string, { name, path, object }: Backup): Promise<void> {
  const typed = object ?? dir;
  const dropping = object === undefined ? ' Objects that the backup does not hold are dropped.' : '';
  const text = `All that ${typed} holds now is replaced by the backup ${name}, and its history ends.${dropping}`;
  if (!(await confirm({ title: `Restore ${typed}?`, text, action: 'Restore', typed }))) return;
  const reply = await ask('restore', { dir, object, from: path, force: true });
  announce(`Restored ${counted(reply.at('records').number, 'record')}`);
}

export function BackupsPage({ dir, object }: { dir: string; object?: string }): JSX.Element {
  const scope = { dir, object };
  const backups = useLoad(async () => (await ask('list-backups', scope)).items.map(readBackup));
  const action = useAction();
  const backUp = async (): Promise<void> => {
    await ask('backup', scope);
    await backups.reload();
    announce(`Backed up ${object ?? dir}`);
  };
  const button = (backup: Backup): JSX.Element | false =>
    backup.error === undefined && (
      <RowButton verb="Restore" subject={backup.name} isDanger onClick={() => action.run(() => restore(dir, backup))} />
    );
  const actions = (
    <button type="button" class="primary" aria-busy={action.isBusy} onClick={() => action.run(backUp)}>
      Back up now
    </button>
  );
  return (
    <Page title={object ?? dir} within={object === undefined ? {} : { dir }} tabsOf={scope} actions={actions}>
      <ProblemBox problem={action.problem} />
      <Loaded from={backups}>
        {(rows) => (
          <PagedTable
            label="Backups"
            rows={rows}
            empty="There are no backups yet."
            columns={[...COLUMNS, { title: 'Actions', kind: 'actions', cell: button }]}
          />
        )}
      </Loaded>
      <p class="muted">A backup is on the same disk as the data. Copy its folder to another machine.</p>
    </Page>
  );
}
