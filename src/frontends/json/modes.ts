/** The table of modes. Authorisation, validation and hints all read it. */

import type { Mode } from './call.js';
import { ACCESS_MODES } from './modes/access.js';
import { AGGREGATE_MODE } from './modes/aggregate.js';
import { BACKUP_MODES } from './modes/backups.js';
import { BATCH_MODE } from './modes/batch.js';
import { BULK_WRITE_MODES } from './modes/bulk-writes.js';
import { CHANGES_MODE } from './modes/changes.js';
import { FIELD_MODES } from './modes/fields.js';
import { FILE_MODES } from './modes/files.js';
import { HISTORY_MODES } from './modes/history.js';
import { INDEX_MODES } from './modes/indexes.js';
import { LOOKUP_MODES } from './modes/lookups.js';
import { OBJECT_MODES } from './modes/objects.js';
import { QUERY_MODES } from './modes/queries.js';
import { RESTORE_MODES } from './modes/restore.js';
import { SEQUENCE_MODE } from './modes/sequences.js';
import { SINGLE_WRITE_MODES } from './modes/single-writes.js';
import { SQL_MODES } from './modes/sql.js';
import { STATISTICS_MODES } from './modes/statistics.js';
import { TRANSACTION_MODES } from './modes/transactions.js';
import { UPKEEP_MODES } from './modes/upkeep.js';
import { USER_MODES } from './modes/users.js';

export const MODES: ReadonlyMap<string, Mode> = new Map(
  [
    ...LOOKUP_MODES,
    ...SINGLE_WRITE_MODES,
    ...QUERY_MODES,
    AGGREGATE_MODE,
    ...BULK_WRITE_MODES,
    BATCH_MODE,
    ...SQL_MODES,
    ...TRANSACTION_MODES,
    ...HISTORY_MODES,
    CHANGES_MODE,
    SEQUENCE_MODE,
    ...FILE_MODES,
    ...OBJECT_MODES,
    ...FIELD_MODES,
    ...INDEX_MODES,
    ...UPKEEP_MODES,
    ...BACKUP_MODES,
    ...RESTORE_MODES,
    ...STATISTICS_MODES,
    ...ACCESS_MODES,
    ...USER_MODES,
  ].map((mode) => [mode.name, mode]),
);
