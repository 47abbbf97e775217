/** The command line. Each command loads its own code when it runs, so that a client command does not load the server. */
import { basename } from 'node:path';
import { Command } from 'commander';
import { toFailure } from '../values/errors.js';
import { requirePackage } from '../values/require.js';
import { addSettingFlags, settingsOf } from './setting-flags.js';

const LOCATING = ['DB_ROOT', 'LOG_DIR'];

/** Returns the exit code. */
export async function runProgram(workerEntry: URL): Promise<number> {
  const name = basename(process.argv[1]) === 'shard-db' ? 'shard-db' : 'shardwell';
  const { version, description } = requirePackage('../../package.json');
  const program = new Command(name)
    .description(description)
    .version(version)
    .showHelpAfterError('(add --help for usage)');
  let exitCode = 0;
  const add = (
    usage: string,
    summary: string,
    example: string,
    run: (command: Command) => Promise<number>,
  ): Command => {
    const command = program
      .command(usage)
      .description(summary)
      .addHelpText('after', `\nExample:\n  ${name} ${example}`);
    return command.action(async () => {
      exitCode = await run(command);
    });
  };
  const lifecycle = () => import('./lifecycle.js');

  addSettingFlags(
    add('server', 'Run the server in the foreground', 'server --db-root ./db --port 9199', async (command) => {
      const loaded = settingsOf(command);
      (await import('./tune-runtime.js')).tuneRuntime();
      await (await import('./serve.js')).serve(name, loaded, workerEntry);
      return 0;
    }),
  );
  addSettingFlags(
    add('start', 'Start the server in the background', 'start', async (command) =>
      (await lifecycle()).start(name, settingsOf(command).settings, program.args.slice(1)),
    ),
  );
  addSettingFlags(
    add('stop', 'Finish the writes in progress, and stop the server', 'stop', async (command) =>
      (await lifecycle()).stop(name, settingsOf(command).settings),
    ),
    LOCATING,
  );
  addSettingFlags(
    add('status', 'Say whether the server is running; exit code 0 if it is', 'status', async (command) =>
      (await lifecycle()).status(settingsOf(command).settings),
    ),
    LOCATING,
  );
  addSettingFlags(
    add('query <json>', 'Send one request and print the reply', `query '{"mode":"db-dirs"}'`, async (command) =>
      (await import('./query.js')).query(command.args[0], command.opts(), settingsOf(command).settings),
    ),
    ['DB_ROOT', 'PORT'],
  )
    .option('--host <address>', "The server's address (default: this machine)")
    .option('--token <token>', 'Sent as "auth" (default: SHARDWELL_TOKEN)');
  addSettingFlags(
    add('check', 'List every defect in the files of a stopped server', 'check --db-root ./db', async (command) =>
      (await import('./check.js')).check(settingsOf(command).settings),
    ),
    LOCATING,
  );

  try {
    await program.parseAsync();
    return exitCode;
  } catch (error) {
    const { message, hint } = toFailure(error);
    console.error([`${name}: ${message}`, ...(hint === undefined ? [] : [hint])].join('\n'));
    return 1;
  }
}
