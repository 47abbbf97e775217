/**
 * The commander program that reads the command line and lays out its help, made from the table of commands.
 *
 * Only a word that starts with `--`, or is one of the command's own short flags, is a flag: `-x` may be a key. Commander
 * would take that for an unknown flag, so such a word reaches it behind a NUL, which no real argument can hold.
 */
import { Argument, CommanderError, InvalidArgumentError, Option, Command as Parser } from 'commander';
import { assert, ShardwellError } from '../base/errors.js';
import { requirePackage } from '../base/require.js';
import type { Command, Flag, Invocation, Program } from './command.js';

const LITERAL = '\0';

const HINTS: Readonly<Record<string, string>> = {
  'commander.unknownOption': 'Put -- before it if it is an argument.',
  'commander.excessArguments': 'Quote an argument that holds spaces.',
};

/** Runs the command that the words name, or prints help. Resolves to the exit code. */
export async function runWords(program: Program, words: readonly string[]): Promise<number> {
  const [name, ...rest] = words;
  if (name === '--') return runWords(program, rest);
  if ((name === '--help' || name === '-h') && rest.length > 0) return runWords(program, ['help', ...rest]);
  const command = program.groups.flatMap((group) => group.commands).find((candidate) => candidate.name === name);
  // Declaring the flags of every other command would slow each run.
  const root = parserOf(command === undefined ? program : { ...program, groups: [{ title: '', commands: [command] }] });
  try {
    root.parse(command === undefined ? words : [name, ...markLiterals(command, rest)], { from: 'user' });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    if (error.exitCode === 0 || error.code === 'commander.help') return error.exitCode;
    throw refusal(program, command, error);
  }
  assert(command !== undefined, 'words without a command end in help or an error');
  return command.run(invocationOf(program, command, rest, root.commands[0]));
}

export function parserOf({ name, groups }: Pick<Program, 'name' | 'groups'>): Parser {
  const { version, description } = requirePackage('../../package.json');
  const root = new Parser(name)
    .description(description)
    .version(version)
    .usage('<command> [arguments] [flags]')
    .passThroughOptions()
    .helpCommand(false)
    .exitOverride()
    .configureOutput({ getOutHelpWidth: helpWidth, getErrHelpWidth: helpWidth, outputError: () => {} })
    .configureHelp({ subcommandTerm: (parser) => parser.name() })
    .addHelpText('after', `\n\`${name} <command> --help\` gives the arguments, the flags and an example.`);
  for (const { title, commands } of groups) {
    for (const command of commands) addCommand(root, command).helpGroup(`${title}:`);
  }
  return root;
}

function helpWidth(): number {
  return process.stdout.columns || 120;
}

function addCommand(root: Parser, command: Command): Parser {
  const parser = root
    .command(command.name)
    .description(command.summary)
    .usage(`${command.arguments} [flags]`.trim())
    .addHelpText('after', `\nExample:\n  ${`${root.name()} ${command.name} ${command.example}`.trim()}`);
  for (const argument of argumentsOf(command)) parser.addArgument(argument);
  for (const flag of command.flags) parser.addOption(optionOf(flag));
  return parser;
}

export function argumentsOf({ arguments: usage, choices }: Command): Argument[] {
  const all = (usage.match(/\S+/g) ?? []).map((word) => new Argument(word));
  if (choices !== undefined) all[0].choices(choices);
  return all;
}

function optionOf({ name, short, value, summary }: Flag): Option {
  const option = new Option(`${short ? `${short}, ` : ''}${name}${value ? ` <${value}>` : ''}`, summary);
  return value === undefined ? option : option.argParser(flagValue);
}

/** `--token $UNSET --tls` must not take the next flag for the token. */
function flagValue(word: string): string {
  const value = unmarked(word);
  if (value === '' || word.startsWith('--')) throw new InvalidArgumentError('It needs a value.');
  return value;
}

/** The value in `--flag=value` is marked too, since that one may start with `--`. */
function markLiterals({ flags }: Command, words: readonly string[]): string[] {
  return words.map((word, index) => {
    const isShortFlag = (word === '-h' && index === 0) || flags.some(({ short }) => short === word);
    return isShortFlag ? word : word.replace(/^(?=-[^-])|^--[^=]+=/, `$&${LITERAL}`);
  });
}

function unmarked(text: string): string {
  return text.replace(LITERAL, '');
}

function invocationOf(program: Program, command: Command, words: readonly string[], parser: Parser): Invocation {
  const flags = new Map<string, string>();
  const settings: Record<string, string> = {};
  for (const [index, { name, setting }] of command.flags.entries()) {
    const key = parser.options[index].attributeName();
    if (parser.getOptionValueSource(key) !== 'cli') continue;
    const given: unknown = parser.getOptionValue(key);
    const value = typeof given === 'string' ? given : '';
    flags.set(name, value);
    if (setting !== undefined) settings[setting] = value;
  }
  const named = parser.registeredArguments.map((one, index) => [one.name(), unmarked(parser.args.at(index) ?? '')]);
  const argumentCount = parser.args.length;
  return { program, command, words, arguments: Object.fromEntries(named), argumentCount, flags, settings };
}

function refusal(program: Program, command: Command | undefined, { code, message }: CommanderError): ShardwellError {
  // What follows the = of a misspelled flag may be a secret.
  const problem = unmarked(message.replace(/^error: /, '').replace(/=\0.*'/s, "=...'"));
  if (command !== undefined) return usageError({ program, command }, problem, HINTS[code]);
  const order = code === 'commander.unknownOption' ? 'Flags go after the command. ' : '';
  return new ShardwellError('invalid_request', problem, `${order}\`${program.name} --help\` lists the commands.`);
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
