/** Binds FOR UPDATE and its kin. */

import type { LockingClause, SelectStmt } from 'libpg-query';
import { KEY_OPERAND } from '../../catalog/table.js';
import { LockMode } from '../../engine/locks/lock-table.js';
import type { Expression, LockPlan } from '../plan/plan.js';
import { invalidSql, unsupported } from '../text/errors.js';
import { refuse } from '../text/tree.js';
import { TEXT } from '../values/types.js';
import { tableNameOf } from './from.js';
import type { Relation, Scope, Source } from './scope.js';

const MODES = {
  LCS_NONE: LockMode.update,
  LCS_FORKEYSHARE: LockMode.keyShare,
  LCS_FORSHARE: LockMode.share,
  LCS_FORNOKEYUPDATE: LockMode.noKeyUpdate,
  LCS_FORUPDATE: LockMode.update,
} as const;
const POLICIES = { LockWaitBlock: 'wait', LockWaitSkip: 'skip', LockWaitError: 'fail' } as const;

export type Locking = Pick<LockPlan, 'schema' | 'key' | 'mode' | 'ifLocked'>;

/** One for each table that is locked. The keys are columns of `from`. */
export function bindLocking({ lockingClause = [] }: SelectStmt, from: Relation, scope: Scope): Locking[] {
  const { binding } = scope;
  return lockingClause.flatMap((node) => {
    const clause = 'LockingClause' in node ? node.LockingClause : refuse(node);
    const [mode, ifLocked] = [MODES[clause.strength ?? 'LCS_NONE'], POLICIES[clause.waitPolicy ?? 'LockWaitBlock']];
    return sourcesOf(clause, from, scope).flatMap(({ scan, isSubquery, name }) => {
      if (isSubquery) throw unsupported('FOR UPDATE of a subquery or an aliased join', 'Lock within it, or add OF.');
      if (scan === undefined && clause.lockedRels) throw invalidSql(`[${name}] is no table, and cannot be locked`);
      if (scan === undefined) return [];
      const [id, field] = [binding.newId(), scan.schema.fieldOf(KEY_OPERAND)];
      scan.columns.push({ id, operand: KEY_OPERAND, field, isCell: true, skipsLocked: ifLocked === 'skip' });
      binding.lockedTableId ??= scan.schema.definition.id;
      const key: Expression = { kind: 'column', id, name: field.name, type: TEXT };
      return [{ schema: scan.schema, key, mode, ifLocked }];
    });
  });
}

function sourcesOf({ lockedRels }: LockingClause, from: Relation, scope: Scope): readonly Source[] {
  if (lockedRels === undefined) return from.sources;
  return lockedRels.map((node) => {
    const source = scope.source(tableNameOf(scope.binding, 'RangeVar' in node ? node.RangeVar : refuse(node)));
    if (!from.sources.includes(source)) throw invalidSql(`[${source.name}] is not in the FROM of this SELECT`);
    return source;
  });
}

export function lockingRefused(place: string): Error {
  return invalidSql(`FOR UPDATE cannot stand with ${place}`, 'Each row must come from one stored row.');
}
