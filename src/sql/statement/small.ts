/**
 * Which statements are small: those whose work has a low bound whatever the data, such as a write of one row by its key.
 * The main thread runs those itself, since each trip to a worker and back would cost more than all of that work.
 */

import { KEY_OPERAND } from '../../catalog/table.js';
import { bindCheck } from '../bind/checks.js';
import type { Write } from '../bind/writes.js';
import { type Catalog, keyFieldsOf } from '../catalog.js';
import { IMPLICIT } from '../plan/expressions.js';
import type { Expression, Plan, ScanPlan } from '../plan/plan.js';
import { columnsIn, conjunctsOf, expressionsOf, inputsOf, operandsOf } from '../plan/walk.js';
import { storedOf } from '../run/filters.js';
import type { Command } from '../text/commands.js';
import type { SqlType } from '../values/types.js';
import type { Prepared } from './prepare-statement.js';

export const MAX_SMALL_CHARACTERS = 2048;
export const MAX_SMALL_PARAMETER_BYTES = 8192;
const MAX_PARTS = 512;

export const TRANSACTION_COMMANDS: readonly Command['kind'][] = ['begin', 'commit', 'rollback', 'savepoint', 'release'];
const SIMPLE_PLANS: readonly Plan['kind'][] = ['project', 'filter', 'limit', 'lock'];
const CHEAP_CALL = new RegExp(
  `^(${IMPLICIT}|[-+]|now|current_timestamp|gen_random_uuid|document|(store in|cast to) .*)$`,
  's',
);
const SHORT_KINDS: readonly SqlType['kind'][] = [
  'boolean',
  'integer',
  'decimal',
  'double',
  'date',
  'timestamp',
  'time',
];

const known = new WeakMap<Prepared, boolean>();

export async function isSmall(prepared: Prepared, catalog: Catalog): Promise<boolean> {
  const answer = known.get(prepared) ?? (await judge(prepared, catalog));
  known.set(prepared, answer);
  return answer;
}

async function judge({ action, explains }: Prepared, catalog: Catalog): Promise<boolean> {
  if (explains !== undefined || action.kind === 'schema') return false;
  if (action.kind === 'command') return TRANSACTION_COMMANDS.includes(action.command.kind);
  const { plan } = action.kind === 'query' ? action.query : action.write.query;
  if (!givesOneRow(plan) || (action.kind === 'write' && action.missing !== undefined)) return false;
  const others = action.kind === 'write' ? await expressionsOfWrite(action.write, catalog) : [];
  return areCheap([...expressionsBelow(plan), ...others]);
}

function givesOneRow(plan: Plan): boolean {
  if (plan.kind === 'scan') return fixesKey(plan);
  if (plan.kind === 'values') return plan.rows.length === 1;
  return SIMPLE_PLANS.includes(plan.kind) && inputsOf(plan).every(givesOneRow);
}

function fixesKey(scan: ScanPlan): boolean {
  const fixed = scan.conditions.flatMap(conjunctsOf).flatMap((condition) => {
    if (condition.kind !== 'compare' || condition.comparison !== 'eq') return [];
    const [subject, value] = condition.operands;
    return subject.kind === 'column' && columnsIn([value]).size === 0 ? [storedOf(scan, subject)?.operand] : [];
  });
  const key = keyFieldsOf(scan.schema.definition);
  return fixed.includes(KEY_OPERAND) || (key.length > 0 && key.every((id) => fixed.includes(id)));
}

function expressionsBelow(plan: Plan): (Expression | undefined)[] {
  return [...expressionsOf(plan), ...inputsOf(plan).flatMap(expressionsBelow)];
}

async function expressionsOfWrite(write: Write, catalog: Catalog): Promise<(Expression | undefined)[]> {
  const { schema, returning, onConflict } = write;
  const checks = await Promise.all((schema.definition.checks ?? []).map((check) => bindCheck(catalog, schema, check)));
  return [
    ...[...checks, ...(returning?.part ?? [])].map(({ expression }) => expression),
    ...(onConflict?.update?.part.values ?? []),
    onConflict?.update?.part.condition,
  ];
}

/** A stored text or document may be megabytes long, so nothing may be computed from one. */
function areCheap(expressions: readonly (Expression | undefined)[]): boolean {
  const parts = expressions.filter((part) => part !== undefined);
  for (const part of parts) {
    if (parts.push(...operandsOf(part)) > MAX_PARTS || part.kind === 'subquery' || part.kind === 'member') return false;
    if (part.kind !== 'call') continue;
    const isShort = (operand: Expression): boolean =>
      SHORT_KINDS.includes(operand.type.kind) ||
      operand.kind === 'constant' ||
      operand.kind === 'parameter' ||
      operand.kind === 'call';
    if (!CHEAP_CALL.test(part.name) || !part.operands.every(isShort)) return false;
  }
  return true;
}
