/** Reads a file to its end, and decides how its rows become records. Nothing is written yet. */
import { didYouMean, ShardwellError } from '../../base/errors.js';
import { DOCUMENT_MEMBERS } from '../../base/names.js';
import { TYPES } from '../../types/types.js';
import { Conventions } from './inference/conventions.js';
import type { Findings } from './inference/inference.js';
import type { Expectation } from './inference/profile.js';
import { type Expect, type Survey, surveyOf } from './inference/survey.js';
import { isListed, Mapping } from './mapping.js';
import { documentsNamed, type NewTable, tableFor } from './new-table.js';
import type { ReadOptions } from './options.js';
import { RecordMaker } from './record-maker.js';
import { matchName } from './rows/column-names.js';
import { type Note, type Rows, shown } from './rows/row.js';
import { isMoment, type Table } from './table.js';

export interface Plan {
  readonly table: Table;
  /** If the table is yet to be made. */
  readonly creation: NewTable | undefined;
  readonly maker: RecordMaker;
  readonly survey: Survey;
}

/** `target` is the table, or the name for a new one. */
export async function planImport(rows: Rows, target: Table | string, options: ReadOptions, note: Note): Promise<Plan> {
  const name = typeof target === 'string' ? target : target.name;
  const makesDocuments = typeof target === 'string' && (options.makesDocuments || (await comeFromDocuments(rows)));
  const documents = makesDocuments ? documentsNamed(name) : undefined;
  const known = typeof target === 'string' ? documents?.table : target;
  if (options.makesDocuments && !known?.holdsDocuments) {
    throw new ShardwellError('invalid_request', `--documents does not fit ${name}, which has columns`);
  }
  const knownMapping = known && new Mapping(known, rows, options);
  const survey = await surveyOf(rows, expectationsOf(rows, knownMapping, options));
  if (known === undefined && survey.profiles.size === 0 && survey.firstBroken !== undefined) {
    const { line, problem } = survey.firstBroken;
    throw new ShardwellError('invalid_json', `${rows.name}, line ${line}: ${problem}`, 'No row of it can be read.');
  }
  const conventions = new Conventions(rows, survey, options, note);
  const findings: Findings = { rows, profiles: survey.profiles, conventions, options, note };
  const names = [...survey.profiles].flatMap(([column, { filled }]) =>
    filled === 0 && rows.unnamed?.includes(column) ? [] : column,
  );
  if (rows.header !== undefined || known === undefined) checkListedColumns(findings, names);
  const [mapping, creation] = knownMapping ? [knownMapping, documents] : mapToNewTable(name, findings, names);
  if (rows.header !== undefined) mapping.checkHeader(names);
  return { table: mapping.table, creation, maker: new RecordMaker(mapping, findings), survey };
}

function mapToNewTable(name: string, findings: Findings, names: readonly string[]): [Mapping, NewTable] {
  const { rows, options } = findings;
  const sources = names.filter((column) => !isListed(column, options.skippedColumns));
  const key = (options.key ?? []).map((column) => namedIn(rows, sources, column, '--key'));
  const creation = tableFor(name, findings, sources, key);
  return [new Mapping(creation.table, rows, options, creation.columns), creation];
}

/** As the export of a document table does. */
async function comeFromDocuments(rows: Rows): Promise<boolean> {
  let names = rows.header;
  if (names === undefined) {
    for await (const batch of rows.batches()) {
      names = batch.at(0)?.names;
      if (names !== undefined) break;
    }
  }
  return DOCUMENT_MEMBERS.every((member) => names?.includes(member));
}

function expectationsOf(rows: Rows, mapping: Mapping | undefined, options: ReadOptions): Expect {
  const { textColumns, skippedColumns, dateOrder } = options;
  const typeOf = (name: string): Expectation['type'] | undefined => {
    const destination = mapping?.destinationOf(name);
    if (destination?.kind === 'field') {
      const { field } = destination;
      return isMoment(field) ? 'moment' : TYPES[field.type].family === 'number' ? 'number' : 'nothing';
    }
    if (destination !== undefined && rows.header === undefined) return undefined;
    const isText = textColumns?.includes('*') || isListed(name, textColumns) || isListed(name, skippedColumns);
    return isText || (destination !== undefined && destination.kind !== 'member') ? 'nothing' : 'any';
  };
  return (name) => {
    const type = typeOf(name);
    return type && { type, dateOrder };
  };
}

/** A slip in a flag must not pass unnoticed. */
function checkListedColumns({ rows, options }: Findings, names: readonly string[]): void {
  const lists = {
    '--key': options.key,
    '--skip-columns': options.skippedColumns,
    '--text': options.textColumns?.filter((name) => name !== '*'),
  };
  for (const [flag, list = []] of Object.entries(lists)) for (const name of list) namedIn(rows, names, name, flag);
}

function namedIn(rows: Rows, names: readonly string[], name: string, flag: string): string {
  const found = matchName(name, names);
  if (found !== undefined) return found;
  throw new ShardwellError(
    'unknown_field',
    `${flag}: ${rows.name} has no column ${shown(name)}`,
    didYouMean(name, names),
  );
}
