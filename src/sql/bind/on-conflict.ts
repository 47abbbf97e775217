/** Binds the ON CONFLICT of an INSERT. */

import type { InferClause, OnConflictClause } from 'libpg-query';
import { excerpt } from '../../base/errors.js';
import type { Schema } from '../../catalog/schema.js';
import { isJoined, isPath } from '../../catalog/table.js';
import { columnNamed, findColumn, keyFieldsOf } from '../catalog.js';
import { namedIndexesOf } from '../schema/index-names.js';
import { invalidSql, unsupported } from '../text/errors.js';
import { hintOf, type Name, oneNamed } from '../text/names.js';
import { only, refuse } from '../text/tree.js';
import { uniqueKeysOf } from '../write/stored-rows.js';
import { bindCondition } from './expressions.js';
import type { Binding, Scope } from './scope.js';
import { bindSet, type OnConflict, rowOf } from './writes.js';

function conflictOnPath(): Error {
  return unsupported(
    'ON CONFLICT with a member that is not declared',
    'Name declared columns, as in ON CONFLICT (_id).',
  );
}

function conflictingFields({ parsed }: Binding, schema: Schema, infer: InferClause): readonly number[] {
  const { indexElems = [], conname, location } = only(infer, 'indexElems', 'conname');
  if (conname !== undefined) return fieldsOfUnique(schema, parsed.name(conname, location));
  return indexElems.map((node) => {
    const element = 'IndexElem' in node ? only(node.IndexElem, 'name', 'ordering', 'nulls_ordering') : refuse(node);
    const name = parsed.name(element.name, location);
    if (schema.definition.documents !== undefined && findColumn(schema, name) === undefined) throw conflictOnPath();
    return columnNamed(schema, name).field.id;
  });
}

function fieldsOfUnique(schema: Schema, name: Name): readonly number[] {
  const { definition } = schema;
  const uniques = [
    ...namedIndexesOf(schema).flatMap(({ name, index, isUnique }) =>
      isUnique ? [{ name, operand: index.operand }] : [],
    ),
    ...(definition.hidesKey ? [] : [{ name: `${definition.name}_pkey`, operand: keyFieldsOf(definition) }]),
  ];
  const operand = oneNamed(uniques, name, (unique) => unique.name)?.operand;
  if (operand === undefined) {
    const hint = hintOf(
      name,
      'unique constraints',
      uniques.map((unique) => unique.name),
    );
    throw invalidSql(`There is no unique constraint [${excerpt(name.text)}]`, hint);
  }
  if (isPath(operand)) throw conflictOnPath();
  return isJoined(operand) ? operand : [operand];
}

export function bindOnConflict(
  { action, infer, targetList, whereClause }: OnConflictClause,
  schema: Schema,
  name: string,
  outer: Scope,
): OnConflict {
  const { binding } = outer;
  const named = infer && conflictingFields(binding, schema, infer);
  if (named === undefined && schema.definition.indexes.some(({ unique, operand }) => unique && isPath(operand))) {
    throw conflictOnPath();
  }
  const keys = uniqueKeysOf(schema).filter(
    (key) => named === undefined || (key.length === named.length && key.every((id) => named.includes(id))),
  );
  if (named !== undefined && keys.length === 0) {
    throw invalidSql('ON CONFLICT must name the columns of the primary key, or of a unique index');
  }
  if (action !== 'ONCONFLICT_UPDATE') return { keys, update: undefined };
  if (named === undefined) {
    throw invalidSql(
      'DO UPDATE needs the columns that conflict',
      'For example: ON CONFLICT (id) DO UPDATE SET n = excluded.n',
    );
  }
  const [stored, excluded] = [rowOf(binding, schema, name), rowOf(binding, schema, 'excluded')];
  const scope = outer.inner({ columns: stored.columns, sources: [...stored.sources, ...excluded.sources] });
  return {
    keys,
    update: {
      layout: [...stored.layout, ...excluded.layout],
      part: { ...bindSet(targetList, schema, scope), condition: bindCondition(whereClause, scope) },
    },
  };
}
