// DuckDB, from the folder in which its npm package is installed.
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';

const PACKAGE = '@duckdb/node-api';
export const DUCKDB_NEEDS = `${PACKAGE} in the folder of --peers`;

const requireFrom = (folder) => createRequire(join(resolve(folder), '/'));

export function hasDuckdb(folder) {
  try {
    return Boolean(requireFrom(folder).resolve(PACKAGE));
  } catch {
    return false;
  }
}

export async function openDuckdb(folder, path) {
  return (await requireFrom(folder)(PACKAGE).DuckDBInstance.create(path)).connect();
}
