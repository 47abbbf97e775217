/** ALTER TABLE ... RENAME, of a table or a column. */

import type { RenameStmt } from 'libpg-query';
import { checkName } from '../../base/names.js';
import { withFieldRenamed } from '../../catalog/field-changes.js';
import { tableNameOf } from '../bind/from.js';
import { tableOf } from '../bind/writes.js';
import { columnNamed } from '../catalog.js';
import { done, type Result } from '../result.js';
import { unsupported } from '../text/errors.js';
import { only } from '../text/tree.js';
import type { Definer } from './columns.js';
import { checkColumns, tableExists } from './create-table.js';

export async function rename({ run, binding }: Definer, statement: RenameStmt): Promise<Result> {
  const { renameType, relation, subname, newname, missing_ok } = only(
    statement,
    'renameType',
    'relationType',
    'relation',
    'subname',
    'newname',
    'behavior',
    'missing_ok',
  );
  if (renameType !== 'OBJECT_TABLE' && renameType !== 'OBJECT_COLUMN') {
    throw unsupported('RENAME of anything but a table or column');
  }
  const given = tableNameOf(binding, relation);
  if (missing_ok && run.catalog.find(given) === undefined) return done(`Table ${given.text} does not exist`);
  const { parsed } = binding;
  const [schema, name] = [tableOf(binding, relation), parsed.tokens[parsed.tokens.length - 1].text];
  const object = schema.definition.name;
  if (renameType === 'OBJECT_COLUMN') {
    const { field } = columnNamed(schema, parsed.name(subname, relation?.location));
    checkColumns(schema.fields.map((other) => (other.id === field.id ? { ...other, name } : other)));
    await run.rpc('mayAlter', [object]);
    await run.rpc('alter', { tableId: schema.definition.id, after: withFieldRenamed(schema, field.name, name) });
    return done(`Column ${field.name} renamed to ${name}`);
  }
  checkName('object', name);
  const namesake = run.catalog.find({ ...parsed.name(newname), text: name });
  if (namesake !== undefined && (namesake !== schema || name === object)) throw tableExists(namesake.definition.name);
  await run.rpc('rename', { tableId: schema.definition.id, name });
  return done(`Table ${object} renamed to ${name}`);
}
