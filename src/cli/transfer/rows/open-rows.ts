/** Opens a file as rows, working out whatever the options leave open. */
import { ShardwellError } from '../../../base/errors.js';
import type { Input } from '../../input.js';
import { isJson, type ReadOptions } from '../options.js';
import { DelimitedRows } from './delimited-rows.js';
import { JsonRows } from './json-rows.js';
import type { Sample } from './layout.js';
import type { Note, Rows } from './row.js';

const SAMPLE_CHARACTERS = 2 ** 18;
/** Broken JSON too, which would otherwise pass for delimited text. */
const STARTS_AS_JSON = /^\s*(?:\{\s*(?:["'}]|\w+\s*:)|\[\s*["[{\]])/;

/** The input can be read twice. `known` are the columns of the table, if there is one. */
export async function openRows(
  input: Input,
  options: ReadOptions,
  known: readonly string[],
  note: Note,
): Promise<Rows> {
  const { version } = input;
  async function* read(): AsyncGenerator<string> {
    yield* input.texts();
    if (input.version === version) return;
    throw new ShardwellError('file_unreadable', `${input.name} changed while it was being read`);
  }
  const sample = await sampleOf(input.name, read());
  // A file's name is weaker evidence than its start.
  const holdsJson = isJson(options.format) || (!options.isFormatGiven && STARTS_AS_JSON.test(sample.text));
  if (holdsJson) return new JsonRows(sample, read, options.format);
  return new DelimitedRows(sample, read, options, known, note);
}

async function sampleOf(name: string, texts: AsyncGenerator<string>): Promise<Sample> {
  let text = '';
  for await (const more of texts) {
    text += more;
    if (text.length >= SAMPLE_CHARACTERS) return { name, text, isWhole: false };
  }
  return { name, text, isWhole: true };
}
