/** The command line: finds the command, runs it, and turns a failure into a message and exit code 1. */
import { ReplyError } from '../client/messages.js';
import { toFailure } from '../values/errors.js';
import { requirePackage } from '../values/require.js';
import type { Program } from './command.js';
import { COMMAND_GROUPS } from './commands.js';
import { asksForHelp, findCommand, parseInvocation } from './invocation.js';

/** Returns the exit code. */
export async function runProgram(workerEntry: URL): Promise<number> {
  const name = /(^|\/)shard-db$/.test(process.argv[1]) ? 'shard-db' : 'shardwell';
  // A title takes the place of the arguments in the list of processes.
  if (process.argv.slice(2).some((word) => /password/i.test(word))) process.title = name;
  try {
    return await dispatch({ name, groups: COMMAND_GROUPS, workerEntry }, process.argv.slice(2));
  } catch (error) {
    const { message, hint } = toFailure(error);
    if (error instanceof ReplyError) {
      console.log(error.body);
    } else {
      console.error([`${name}: ${message}`, ...(hint === undefined ? [] : [hint])].join('\n'));
    }
    return 1;
  }
}

async function dispatch(program: Program, [first, ...words]: readonly string[]): Promise<number> {
  if (first === undefined) {
    console.error((await import('./help.js')).helpText(program));
    return 1;
  }
  if (first === '--version' || first === '-V') {
    console.log(requirePackage('../../package.json').version);
    return 0;
  }
  const command = findCommand(program, first === '--help' || first === '-h' ? 'help' : first);
  if (!asksForHelp(words)) {
    return command.run(parseInvocation(program, command, words));
  }
  console.log((await import('./help.js')).helpText(program, command));
  return 0;
}
