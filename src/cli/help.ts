/** `--help`, laid out by commander from the table of commands. */
import { Command as Page } from 'commander';
import { requirePackage } from '../values/require.js';
import type { Command, Invocation, Program } from './command.js';
import { findCommand } from './invocation.js';

export function help({ program, arguments: { command } }: Invocation): number {
  console.log(helpText(program, command === '' ? undefined : findCommand(program, command)));
  return 0;
}

/** Of the whole program, if no command is given. */
export function helpText(program: Program, command?: Command): string {
  const root = new Page(program.name).helpCommand(false).configureOutput({ getOutHelpWidth: outputWidth });
  if (command !== undefined) {
    const example = `${program.name} ${command.name} ${command.example}`.trim();
    return `${addPage(root, command).helpInformation()}\nExample:\n  ${example}`;
  }
  const { version, description } = requirePackage('../../package.json');
  root.description(description).version(version).usage('<command> [arguments] [flags]');
  root.configureHelp({ subcommandTerm: (page) => page.name() });
  for (const { title, commands } of program.groups) {
    for (const one of commands) {
      addPage(root, one).helpGroup(`${title}:`);
    }
  }
  const footer = `\`${program.name} <command> --help\` gives the arguments, the flags and an example.`;
  return `${root.helpInformation()}\n${footer}`;
}

function outputWidth(): number {
  return process.stdout.columns || 120;
}

function addPage(root: Page, command: Command): Page {
  const page = root.command(command.name).description(command.summary).usage(`${command.arguments} [flags]`.trim());
  for (const { name, short, value, summary } of command.flags) {
    page.option(`${short ? `${short}, ` : ''}${name}${value ? ` <${value}>` : ''}`, summary);
  }
  return page;
}
