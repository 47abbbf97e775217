import type { JSX } from 'preact';
import type { Reply } from '../api/reply.js';
import { ask, isAllowed } from '../api/session.js';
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
  readonly madeBy: string | undefined;
  /** It is of an earlier tenant of this name. */
  readonly isFormer: boolean;
}

function Contents({ object, isFormer, error }: Backup): JSX.Element {
  return (
    <>
      {object ?? <span class="badge">whole tenant</span>}
      {isFormer && error === undefined && (
        <>
          {' '}
          <span class="badge danger">former tenant</span>
        </>
      )}
    </>
  );
}

const COLUMNS: readonly Column<Backup>[] = [
  { title: 'Taken', cell: ({ at, error }) => (at ? formatTime(at) : <span class="danger whole">{error}</span>) },
  { title: 'Of', cell: (backup) => <Contents {...backup} /> },
  { title: 'Made by', cell: ({ madeBy }) => madeBy },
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
    madeBy: backup.optional('made_by')?.text,
    isFormer: backup.optional('former')?.flag ?? false,
  };
}

async function restore(dir: string, { name, path, object, isFormer }: Backup): Promise<void> {
  const typed = object ?? dir;
  const dropping = object === undefined ? ' Objects that the backup does not hold are dropped.' : '';
  const former = isFormer ? ` This backup is of an earlier tenant called ${dir}, which may be somebody else.` : '';
  const text = `All that ${typed} holds now is replaced by the backup ${name}, and its history ends.${dropping}${former}`;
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
  const remove = async ({ name, object: owner }: Backup): Promise<void> => {
    const text = `This backup of ${owner ?? dir} is deleted from the server for good.`;
    if (!(await confirm({ title: `Delete the backup ${name}?`, text, action: 'Delete' }))) return;
    await ask('delete-backup', { dir, object: owner, name }).finally(backups.reload);
    announce(`Deleted the backup ${name}`);
  };
  const buttons = (backup: Backup): JSX.Element => (
    <>
      {backup.error === undefined && (
        <RowButton
          verb="Restore"
          subject={backup.name}
          isDanger
          onClick={() => action.run(() => restore(dir, backup))}
        />
      )}
      {(backup.madeBy === 'tenant' || isAllowed('rwx')) && (
        <RowButton verb="Delete" subject={backup.name} isDanger onClick={() => action.run(() => remove(backup))} />
      )}
    </>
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
            columns={[...COLUMNS, { title: 'Actions', kind: 'actions', cell: buttons }]}
          />
        )}
      </Loaded>
      <p class="muted">A backup is on the same disk as the data. Copy its folder to another machine.</p>
    </Page>
  );
}
