/**
 * Reads the words after a command's name. Only a word that starts with `--`, or is one of the command's own short
 * flags, is a flag, so `-5` is an argument like any other; after a lone `--` every word is.
 */
import { didYouMean, excerpt, ShardwellError } from '../values/errors.js';
import type { Command, Flag, Invocation, Program } from './command.js';

export interface Argument {
  readonly name: string;
  readonly optional: boolean;
}

export function argumentsOf(command: Command): Argument[] {
  return [...command.arguments.matchAll(/([<[])(\w+)/g)].map(([, bracket, name]) => ({
    name,
    optional: bracket === '[',
  }));
}

export function findCommand(program: Program, name: string): Command {
  const commands = program.groups.flatMap((group) => group.commands);
  const command = commands.find((candidate) => candidate.name === name);
  if (command !== undefined) {
    return command;
  }
  const names = commands.map((candidate) => candidate.name);
  const guess = name.startsWith('-') ? 'Flags go after the command.' : didYouMean(name, names);
  const hint = `${guess ?? ''} \`${program.name} --help\` lists the commands.`.trim();
  throw new ShardwellError('invalid_request', `Unknown command: ${excerpt(name)}`, hint);
}

export function usageError(
  { program, command }: Pick<Invocation, 'program' | 'command'>,
  problem: string,
  hint?: string,
): ShardwellError {
  const usage = `${program.name} ${command.name} ${command.arguments}`.trim();
  const lines = [hint, `Usage: ${usage} (add --help for more)`];
  return new ShardwellError('invalid_request', problem, lines.filter(Boolean).join('\n'));
}

type Refuse = (problem: string, hint?: string) => ShardwellError;

export function asksForHelp(words: readonly string[]): boolean {
  const end = words.indexOf('--');
  return words[0] === '-h' || (end < 0 ? words : words.slice(0, end)).includes('--help');
}

export function parseInvocation(program: Program, command: Command, words: readonly string[]): Invocation {
  const refuse: Refuse = (problem, hint) => usageError({ program, command }, problem, hint);
  const values: string[] = [];
  const flags = new Map<string, string>();
  const settings: Record<string, string> = {};
  const rest = [...words];
  for (let word = rest.shift(); word !== undefined; word = rest.shift()) {
    if (word === '--') {
      values.push(...rest.splice(0));
    } else if (word.startsWith('--') || command.flags.some(({ short }) => short === word)) {
      const [flag, value] = takeFlag(command, word, rest, refuse);
      flags.set(flag.name, value);
      if (flag.setting !== undefined) {
        settings[flag.setting] = value;
      }
    } else {
      values.push(word);
    }
  }
  return {
    program,
    command,
    words,
    arguments: nameArguments(command, values, refuse),
    argumentCount: values.length,
    flags,
    settings,
  };
}

/** Removes the flag's value from `rest`, if that is where it is. */
function takeFlag(command: Command, word: string, rest: string[], refuse: Refuse): [Flag, string] {
  const [name] = word.split('=', 1);
  const attached = name === word ? undefined : word.slice(name.length + 1);
  const flag = command.flags.find((candidate) => candidate.name === name || candidate.short === name);
  if (flag === undefined) {
    const names = command.flags.map((candidate) => candidate.name);
    throw refuse(`Unknown flag: ${excerpt(name)}`, didYouMean(name, names) ?? 'Put -- before it if it is an argument.');
  }
  if (flag.value === undefined) {
    if (attached !== undefined) {
      throw refuse(`${name} takes no value`);
    }
    return [flag, ''];
  }
  const value = attached ?? (rest.at(0)?.startsWith('--') ? undefined : rest.shift());
  if (!value) {
    throw refuse(`${name} needs a value: ${name} <${flag.value}>`);
  }
  return [flag, value];
}

function nameArguments(command: Command, values: readonly string[], refuse: Refuse): Record<string, string> {
  const expected = argumentsOf(command);
  const missing = expected.slice(values.length).filter(({ optional }) => !optional);
  if (missing.length > 0) {
    throw refuse(`Missing ${missing.map(({ name }) => `<${name}>`).join(' ')}`);
  }
  if (values.length > expected.length) {
    throw refuse(`One argument too many: ${excerpt(values[expected.length])}`, 'Quote an argument that holds spaces.');
  }
  if (command.choices !== undefined && !command.choices.includes(values[0])) {
    throw refuse(`<${expected[0].name}> must be ${command.choices.join(' or ')}`);
  }
  return Object.fromEntries(expected.map(({ name }, index) => [name, values.at(index) ?? '']));
}
