/** Valid requests to start from: those of the manual, the conformance cases and the SQL scripts, in their order. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { filesUnder, PROJECT } from '../support/servers.js';

export type Request = Record<string, unknown>;

function linesUnder(folder: string, ending: string): string[] {
  return filesUnder(join(PROJECT, folder), ending).flatMap((path) => readFileSync(path, 'utf8').split('\n'));
}

const isRequest = (value: unknown): value is Request => typeof value === 'object' && value !== null && 'mode' in value;

export const MANUAL_REQUESTS = linesUnder('docs', '.md')
  .filter((line) => line.startsWith('> {"mode"'))
  .map((line): unknown => JSON.parse(line.slice(2)))
  .filter(isRequest);

export const CONFORMANCE_REQUESTS = linesUnder('test/conformance', '.jsonl')
  .filter((line) => line.startsWith('{'))
  .map((line): unknown => JSON.parse(line).send)
  .filter(isRequest);

export const STATEMENTS = [...linesUnder('test/sql/scripts', '.script'), ...linesUnder('test/sql/differential', '.sql')]
  .map((line) => line.replace(/^(\w+: |> )/, ''))
  .filter((line) => /^[A-Z]{3,}\b/.test(line));
