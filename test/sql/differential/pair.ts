/** Runs each statement on Shardwell and on PostgreSQL, and notes where they disagree. */
import { startProcess, temporaryFolder } from '../../support/servers.js';
import { spelledFor } from './dialects.js';
import { startPostgres } from './postgres.js';

export interface Statement {
  readonly sql: string;
  readonly isOrdered?: boolean;
  /** Set where a result may be any of several equal decimals, such as 1.5 and 1.50. */
  readonly ignoresScale?: boolean;
  /** Set where it matters whether a statement fails on its data, which otherwise depends on the plan. */
  readonly mustFailAlike?: boolean;
}

/** By PostgreSQL's number for a type. */
const KINDS = {
  16: 'boolean',
  20: 'integer',
  21: 'integer',
  23: 'integer',
  700: 'double',
  701: 'double',
  1700: 'decimal',
};
const OTHER_KINDS = { 25: 'text', 1043: 'text', 1082: 'date', 1083: 'time', 1114: 'timestamp', 1184: 'timestamp' };
const DOUBLE_DIGITS = 12;
const UNSUPPORTED_FULL_JOIN = /^FULL JOIN is only supported/;

function canonical(text: string | null, kind: string, ignoresScale: boolean) {
  if (text === null) return null;
  if (kind === 'boolean') return text[0];
  if (kind === 'double') return Number(text).toPrecision(DOUBLE_DIGITS);
  if (kind === 'timestamp' || kind === 'time') {
    return text
      .replace('T', ' ')
      .replace(/Z$|\+00$/, '')
      .replace(/(\.\d*?)0+$/, '$1')
      .replace(/\.$/, '');
  }
  return kind === 'decimal' && ignoresScale && text.includes('.') ? text.replace(/\.?0*$/, '') : text;
}

function linesOf({ names, kinds, rows, count }, { isOrdered, ignoresScale }: Statement) {
  const lines = rows.map((row) =>
    JSON.stringify(row.map((text, place) => canonical(text, kinds[place], ignoresScale))),
  );
  return [`names ${names}`, `types ${kinds}`, ...(isOrdered ? lines : lines.sort()), `count ${count}`];
}

export class Pair {
  readonly disagreements: string[] = [];

  static async start() {
    const [postgres, server] = await Promise.all([startPostgres(), startProcess(temporaryFolder())]);
    return new Pair(await server.connect(), postgres);
  }

  constructor(
    private readonly shardwell,
    private readonly postgres,
  ) {}

  /** Gives the number of rows, or nothing if either server has refused the statement. */
  async run(statement: Statement): Promise<number | undefined> {
    const [ours, theirs] = await Promise.all([this.#askShardwell(statement.sql), this.#askPostgres(statement.sql)]);
    const difference = differenceOf(ours, theirs, statement);
    if (difference !== undefined) {
      const { sql, parameters } = spelledFor('shardwell', statement.sql);
      this.disagreements.push(`${sql} [${parameters}]\n  ${difference}`);
    }
    return ours.error === undefined && theirs.error === undefined ? ours.count : undefined;
  }

  async #askShardwell(marked: string) {
    const { sql, parameters } = spelledFor('shardwell', marked);
    const text = await this.shardwell.raw(`{"mode":"sql","sql":${JSON.stringify(sql)},"params":[${parameters}]}`);
    // Numbers are quoted, so that they keep their digits.
    const reply = JSON.parse(
      text.replace(/"(?:[^"\\]|\\.)*"|(-?\d[\d.e+-]*|true|false)/g, (all, bare) => (bare ? `"${bare}"` : all)),
    );
    if (reply.error !== undefined) return { error: text };
    const kinds = (reply.types ?? []).map((type) => type.replace(/\(.*/, '').replace('varchar', 'text'));
    return { names: reply.columns ?? [], kinds, rows: reply.rows ?? [], count: Number(reply.count) };
  }

  async #askPostgres(marked: string) {
    const { sql, parameters } = spelledFor('postgres', marked);
    const values = parameters.map((json) => (json[0] === '"' ? JSON.parse(json) : json));
    try {
      const { fields, rows, rowCount } = await this.postgres.query({ text: sql, values, rowMode: 'array' });
      const kinds = fields.map(({ dataTypeID }) => KINDS[dataTypeID] ?? OTHER_KINDS[dataTypeID] ?? dataTypeID);
      return { names: fields.map(({ name }) => name), kinds, rows, count: rowCount ?? 0 };
    } catch (error) {
      return { error: error.message, isOfData: error.code.startsWith('22') };
    }
  }
}

function differenceOf(ours, theirs, statement: Statement) {
  if (/"code":"internal/.test(ours.error)) return `Shardwell: ${ours.error}`;
  if (theirs.error !== undefined) {
    const isExcused = UNSUPPORTED_FULL_JOIN.test(theirs.error) || (theirs.isOfData && !statement.mustFailAlike);
    return ours.error !== undefined || isExcused ? undefined : `only PostgreSQL fails: ${theirs.error}`;
  }
  if (ours.error !== undefined) return `only Shardwell fails: ${ours.error}`;
  const [ourLines, theirLines] = [linesOf(ours, statement), linesOf(theirs, statement)];
  const place = ourLines.findIndex((line, index) => line !== theirLines[index]);
  if (place < 0) return undefined;
  return `Shardwell (${ours.count}): ${ourLines[place]}\n  PostgreSQL (${theirs.count}): ${theirLines[place]}`;
}
