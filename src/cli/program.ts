/** The command line: finds the command, runs it, and turns a failure into a message and exit code 1. */

import { toFailure } from '../base/errors.js';
import { ReplyError } from '../client/messages.js';
import { COMMAND_GROUPS } from './commands.js';
import { runWords } from './invocation.js';

/** Returns the exit code. */
export async function runProgram(workerEntry: URL): Promise<number> {
  const name = /(^|\/)shard-db$/.test(process.argv[1]) ? 'shard-db' : 'shardwell';
  // A title takes the place of the arguments in the list of processes.
  if (process.argv.slice(2).some((word) => /password/i.test(word))) process.title = name;
  try {
    return await runWords({ name, groups: COMMAND_GROUPS, workerEntry }, process.argv.slice(2));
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
