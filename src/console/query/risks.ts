/** Which typed requests are asked about first. In doubt, they are: only the server can really parse SQL. */
import type { Json, JsonObject } from '../api/json.js';

const DESTRUCTIVE_WORD = /\b(?:drop|truncate|alter|revoke|rollback|delete|update)\b/i;
const KEY_ACTION = /\bon[ \t]+(?:delete|update)[ \t]+(?:cascade|restrict|set null|no action)\b/gi;
/** With any of these, it takes the server's lexer to tell where a quote or a comment ends. */
const INTRICATE = /[\\$#{`]|\/\*/;
const QUOTE_OR_COMMENT = /'[^']*'|"[^"]*"|--[^\r\n]*/g;
const TOKEN = /(?:'[^']*')+|(?:"[^"]*")+|--[^\r\n]*|[\p{L}\p{N}\p{M}_]+|\n|\S/gu;
const STATEMENT_WORD =
  /^(?:use|show|set|select|with|insert|update|delete|create|drop|alter|truncate|grant|revoke|rollback)$/i;
/** Without one of these, a text acts only on the tenant that it starts in. */
const NAMES_MORE = /\b(?:use|revoke)\b|\b(?:drop|alter)\s*(?:(?:database|dbs?|user)\b|[-/#])/i;

/** Where SQL runs if its request names no tenant. */
export const DEFAULT_TENANT = 'default';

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

/** What the statements with a risk act on, in words. `tenants` are those that `USE` can name. */
export function targetsOfSql(sql: string, dir: string, tenants: readonly string[]): string[] {
  if (INTRICATE.test(sql)) {
    return [NAMES_MORE.test(sql) ? `the tenants and users that it names (it starts in ${dir})` : `the tenant ${dir}`];
  }
  const targets = new Set<string>();
  let inUse = dir;
  for (const tokens of statementsOf(sql)) {
    const text = tokens.join(' ');
    const dropping = /^drop (?:database|dbs?) (if exists )?/i.exec(text);
    if (/^use /i.test(text)) inUse = tenantNamed(tokens[1], tenants);
    else if (riskOfSql(text) === undefined) continue;
    else if (dropping !== null) targets.add(`the tenant ${unquoted(tokens[dropping[1] ? 4 : 2])}`);
    else if (/^(?:revoke|(?:drop|alter) user) /i.test(text)) targets.add('users and their roles');
    else targets.add(`the tenant ${inUse}`);
  }
  return [...targets];
}

/** Their tokens. Without any `;`, the server may take each line for a statement. */
function statementsOf(sql: string): string[][] {
  const tokens = (sql.match(TOKEN) ?? []).filter((token) => !token.startsWith('--'));
  const hasSemicolon = tokens.includes(';');
  const statements: string[][] = [[]];
  for (const [place, token] of tokens.entries()) {
    if (token === ';' || (!hasSemicolon && token === '\n' && STATEMENT_WORD.test(tokens[place + 1] ?? '')))
      statements.push([]);
    else if (token !== '\n') statements[statements.length - 1].push(token);
  }
  return statements;
}

function unquoted(token: string): string {
  return /^['"]/.test(token) ? token.slice(1, -1).replaceAll(token[0] + token[0], token[0]) : token;
}

/** As for the server, a name without quotes that no tenant has may be in another case. */
function tenantNamed(token: string, tenants: readonly string[]): string {
  const name = unquoted(token);
  if (name !== token || tenants.includes(name)) return name;
  return tenants.find((tenant) => tenant.toLowerCase() === name.toLowerCase()) ?? name;
}

export function targetsOfRequest(request: JsonObject, tenants: readonly string[]): string[] {
  const [given, sql] = [request.get('dir'), request.get('sql')];
  const dir = typeof given === 'string' && given !== '' ? given : undefined;
  if (typeof sql === 'string') return targetsOfSql(sql, dir ?? DEFAULT_TENANT, tenants);
  return [dir === undefined ? 'this server' : `the tenant ${dir}`];
}
