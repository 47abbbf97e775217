/** Which typed requests are asked about first. In doubt, they are: only the server can really parse SQL. */
import type { Json, JsonObject } from '../api/json.js';

const DESTRUCTIVE_WORD = /\b(?:drop|truncate|alter|revoke|rollback|delete|update)\b/i;
const KEY_ACTION = /\bon[ \t]+(?:delete|update)[ \t]+(?:cascade|restrict|set null|no action)\b/gi;
/** With any of these, it takes the server's lexer to tell where a quote or a comment ends. */
const INTRICATE = /[\\$#{`]|\/\*/;
const QUOTE_OR_COMMENT = /'[^']*'|"[^"]*"|--[^\r\n]*/g;

/** The modes that only read or add. */
const HARMLESS_MODES =
  `get exists not-exists size count keys fetch find aggregate describe-object list-objects history diff
  changes verify orphaned get-file get-file-path list-files stats stats-prom shard-stats vacuum-check db-dirs
  list-tokens list-ips list-users list-backups whoami create-object add-dir add-field add-index backup`.split(/\s+/);

/** The text without its quotes and comments, where that is certain; else all of it. */
export function codeOf(sql: string): string {
  return INTRICATE.test(sql) ? sql : sql.replace(QUOTE_OR_COMMENT, ' ');
}

/** Each of these gives the word that makes the request a risk, if there is one. */
export function riskOfSql(sql: string): string | undefined {
  return DESTRUCTIVE_WORD.exec(codeOf(sql).replace(KEY_ACTION, ' '))?.[0].toUpperCase();
}

export function riskOfRequest(request: JsonObject): string | undefined {
  const [mode, sql] = [request.get('mode'), request.get('sql')];
  // The server refuses a request without a mode, and a dry run of a mode that has none.
  if (typeof mode !== 'string' || HARMLESS_MODES.includes(mode) || request.get('dry_run') === true) return undefined;
  if (mode === 'sql' && typeof sql === 'string') return riskOfSql(sql);
  return onlyAdds(mode, request.get('if_not_exists')) ? undefined : mode;
}

function onlyAdds(mode: string, ifAbsent: Json | undefined): boolean {
  return ifAbsent === true && (mode === 'insert' || mode === 'bulk-insert');
}
