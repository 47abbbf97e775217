/** Binds UPDATE and DELETE. */

import type { DeleteStmt, UpdateStmt } from 'libpg-query';
import { EXPIRY_OPERAND, KEY_OPERAND } from '../../catalog/table.js';
import { filtered } from '../plan/rewrite.js';
import type { WhereRule } from '../text/commands.js';
import { invalidSql } from '../text/errors.js';
import { bindCondition } from './expressions.js';
import { bindFrom, scanOf, useField } from './from.js';
import { bindWith } from './query.js';
import type { Binding } from './scope.js';
import { projected } from './targets.js';
import { bindReturning, bindSet, nameOf, tableOf, type Write } from './writes.js';

export function bindChange(
  binding: Binding,
  statement: UpdateStmt & DeleteStmt,
  verb: 'update' | 'delete',
  whereRule: WhereRule,
): Write {
  const { relation, targetList, whereClause, fromClause, usingClause, returningClause, withClause } = statement;
  const schema = tableOf(binding, relation);
  if (schema.definition.documents === undefined) binding.quotedTexts.forbid();
  if (whereClause === undefined && (whereRule === 'both' || whereRule === verb)) {
    throw invalidSql(`${verb.toUpperCase()} needs a WHERE`, `To ${verb} every row, write WHERE true.`);
  }
  const outer = bindWith(withClause, binding.top);
  const target = scanOf(binding, schema, relation?.alias);
  const from = bindFrom(fromClause ?? usingClause, outer, target);
  const scope = outer.inner(from);
  const plan = filtered(from.plan, bindCondition(whereClause, scope));
  const { destinations, values } =
    verb === 'update' ? bindSet(targetList, schema, scope) : { destinations: [], values: [] };
  const readsRows =
    verb === 'update' ||
    returningClause !== undefined ||
    binding.catalog.referrersOf(schema.definition.name).length > 0;
  const fields = readsRows ? [schema.fieldOf(EXPIRY_OPERAND), ...schema.layout.places.map(({ field }) => field)] : [];
  const stored = [schema.fieldOf(KEY_OPERAND), ...fields].map((field) => useField(binding, target.plan, field, true));
  const query = projected(
    binding,
    plan,
    [...stored, ...values].map((expression) => ({ name: '', expression })),
  );
  return {
    verb,
    schema,
    query,
    destinations,
    readsRows,
    returning: bindReturning(returningClause, schema, nameOf(binding, schema, relation), outer),
  };
}
