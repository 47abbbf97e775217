/** The password for `--user`. It is never a flag, which anyone could read in the list of processes. */
import { openSync, writeSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { ReadStream } from 'node:tty';
import { ShardwellError } from '../base/errors.js';

export async function passwordOf(user: string): Promise<string> {
  return process.env.SHARDWELL_PASSWORD || askHidden(`Password for ${user}: `);
}

/** It asks the terminal itself, since stdin and stdout may be carrying data. */
async function askHidden(question: string): Promise<string> {
  const terminal = openTerminal();
  const input = new ReadStream(terminal);
  // With no output, the editor takes the keys and echoes nothing.
  const editor = createInterface({ input, terminal: true, historySize: 0 });
  writeSync(terminal, question);
  const answer = await new Promise<string | undefined>((resolve) =>
    editor.once('line', resolve).once('close', resolve),
  );
  editor.close();
  writeSync(terminal, '\n');
  input.destroy();
  if (!answer) throw new ShardwellError('missing_parameter', 'No password was given');
  return answer;
}

function openTerminal(): number {
  try {
    return openSync('/dev/tty', 'r+');
  } catch {
    throw new ShardwellError(
      'missing_parameter',
      'There is no terminal to ask for the password',
      'Set SHARDWELL_PASSWORD.',
    );
  }
}

/** Judged on the bare text, since a statement with a slip in it holds its password all the same. */
export function mayHoldPassword(text: string): boolean {
  return /\bpassword\b|\b(create|alter)\s+user\b|\bconnect\b[^;]*\buser\b|"(login|add-user|auth|token)"/i.test(text);
}
