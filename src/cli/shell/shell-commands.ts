/** The commands that the shell runs itself. Each is one line, in any case, with or without a `;`. */
import { homedir } from 'node:os';
import { didYouMean, excerpt, ShardwellError } from '../../base/errors.js';
import { safeLine } from '../../base/text/safe-text.js';
import type { Invocation } from '../command.js';
import { clientSettingsOf } from '../endpoint.js';
import { print } from '../output.js';
import { describeTable, dropTable, listTables, type Workspace } from './actions.js';
import { type Destination, openDestination, parseDestination } from './connect-command.js';
import type { History } from './history.js';
import { serverTarget } from './target.js';

const SHOWN_HISTORY = 20;
const CLEAR_SCREEN = '\x1b[H\x1b[2J';

export interface ShellContext extends Workspace {
  readonly invocation: Invocation;
  readonly history: History;
  askPassword(user: string): Promise<string>;
  exit(): void;
  /** Runs none of the lines that were to follow. */
  dropInput(): void;
}

interface ShellCommand {
  readonly names: readonly string[];
  /** Empty if it takes none. */
  readonly argument: string;
  readonly summary: string;
  readonly run: (shell: ShellContext, argument: string) => unknown;
}

const COMMANDS: readonly ShellCommand[] = [
  { names: ['.tables'], argument: '', summary: 'List the tables', run: listTables },
  {
    names: ['.describe'],
    argument: 'table',
    summary: "Show a table's columns, and count its rows",
    run: (shell, name) => describeTable(shell, unquoted(name)),
  },
  {
    names: ['.drop'],
    argument: 'table',
    summary: 'Remove a table',
    run: (shell, name) => dropTable(shell, unquoted(name)),
  },
  { names: ['.backup'], argument: 'file', summary: 'Write the database in use to a JSON file', run: backUp },
  {
    names: ['.restore'],
    argument: 'file [REPLACE]',
    summary: 'Load such a file into the database in use',
    run: restore,
  },
  { names: ['.history'], argument: '', summary: `Show the last ${SHOWN_HISTORY} entries`, run: showHistory },
  {
    names: ['CONNECT'],
    argument: "'host:port' [USER name [PASSWORD 'text']] [TLS] [INSECURE]",
    summary: 'Go to another server, or log in',
    run: connect,
  },
  {
    names: ['CLEAR', 'CLS'],
    argument: '',
    summary: 'Clear the screen',
    run: () => process.stdout.isTTY && print(CLEAR_SCREEN),
  },
  { names: ['HELP', '.help'], argument: '', summary: 'Show the SQL statements, and this list', run: help },
  {
    names: ['EXIT', 'QUIT', '.exit', '.quit'],
    argument: '',
    summary: 'Leave; so does Ctrl-D',
    run: (shell) => shell.exit(),
  },
];

export const COMMAND_NAMES: readonly string[] = COMMANDS.flatMap(({ names }) => names);

function parse(line: string): { name: string; argument: string; command: ShellCommand | undefined } {
  const [, name = '', rest = ''] = /^\s*(\.?[a-z]\w*)(.*)$/is.exec(line) ?? [];
  const command = COMMANDS.find(({ names }) => names.some((known) => known.toLowerCase() === name.toLowerCase()));
  return { name, argument: rest.trim().replace(/;$/, '').trim(), command };
}

/** An unknown word after a dot counts, so that it gets the shell's own hint. */
export function isShellCommand(line: string): boolean {
  const { name, command } = parse(line);
  return command !== undefined || name.startsWith('.');
}

/** Whether the line is surely a command, even in the middle of a statement. */
export function breaksIn(line: string): boolean {
  const { name, argument, command } = parse(line);
  return command !== undefined && (name.startsWith('.') || (argument === '' && command.names.includes('EXIT')));
}

export async function runShellCommand(shell: ShellContext, line: string): Promise<void> {
  const { name, argument, command } = parse(line);
  if (command === undefined) {
    throw new ShardwellError(
      'syntax_error',
      `Unknown command: ${excerpt(name)}`,
      didYouMean(name, COMMAND_NAMES) ?? '.help lists the commands.',
    );
  }
  const given = command.argument === '' ? argument.replace(/^;?\s*--.*/s, '') : argument;
  if ((given === '') !== (command.argument === '')) {
    throw new ShardwellError('syntax_error', `Usage: ${name} ${command.argument}`.trim());
  }
  await command.run(shell, given);
}

function unquoted(argument: string): string {
  const [, quote, content] = /^(['"])(.*)\1$/s.exec(argument) ?? [];
  return content?.replaceAll(quote + quote, quote) ?? argument;
}

function pathOf(argument: string): string {
  return unquoted(argument).replace(/^~(?=\/)/, homedir);
}

function refuseInTransaction({ session }: Workspace, name: string): void {
  if (session.inTransaction) {
    throw new ShardwellError('in_transaction', `${name} cannot be part of a transaction`, 'COMMIT or ROLLBACK first.');
  }
}

async function backUp(shell: ShellContext, argument: string): Promise<void> {
  refuseInTransaction(shell, '.backup');
  await (await import('./backup.js')).backUp(shell, pathOf(argument));
}

async function restore(shell: ShellContext, argument: string): Promise<void> {
  refuseInTransaction(shell, '.restore');
  const file = argument.replace(/\s+replace$/i, '');
  await (await import('./restore.js')).restore(shell, pathOf(file), file !== argument);
}

async function connect(shell: ShellContext, argument: string): Promise<void> {
  refuseInTransaction(shell, 'CONNECT');
  try {
    await switchServer(shell, parseDestination(argument));
  } catch (error) {
    // They were meant for the other server.
    shell.dropInput();
    throw error;
  }
}

async function switchServer(shell: ShellContext, destination: Destination): Promise<void> {
  const { host, port, user } = destination;
  const password = destination.password ?? (user === undefined ? undefined : await shell.askPassword(user));
  const settings = clientSettingsOf(shell.invocation);
  await shell.session.switchTo(serverTarget(() => openDestination({ ...destination, password }, settings)));
  await shell.printer.note(`Connected to ${host} port ${port}${user === undefined ? '' : ` as ${user}`}`);
}

async function showHistory({ history: { entries }, printer }: ShellContext): Promise<void> {
  const lines = entries.map((entry, at) => `${String(at + 1).padStart(4)}  ${safeLine(entry)}`);
  await printer.note(lines.slice(-SHOWN_HISTORY).join('\n'));
}

/** The shell's own part needs no server. */
async function help({ session, printer }: ShellContext): Promise<void> {
  const statements = await session.sql('HELP;').catch(() => undefined);
  if (statements !== undefined) await printer.rows(statements);
  const lines = COMMANDS.map(({ names, argument, summary }) => {
    const usage = `${names.join(', ')} ${argument}`;
    return `  ${usage.length < 28 ? usage.padEnd(28) : `${usage}\n${' '.repeat(30)}`}${summary}`;
  });
  const notes =
    'End a statement with ";". A line that starts with "{" is a JSON request. Tab completes, and Ctrl-C cancels.';
  await printer.note(['Commands of the shell:', ...lines, notes].join('\n'));
}
