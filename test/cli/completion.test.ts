import { expect, test } from 'vitest';
import { testWith } from '../deploy/programs.js';
import { workplace } from './support.js';

test('bash completes commands, their flags and their choices, and leaves paths to the shell', async () => {
  const { stdout, stderr } = await workplace().shell(`
    source <(./shard-db completion bash)
    compopt() { COMPREPLY=("$@"); }
    offer() { COMP_WORDS=(shard-db "$@") COMP_CWORD=$#; _shard_db; echo "\${COMPREPLY[*]}"; }
    complete -p shard-db
    offer bulk-; offer drop a b --i; offer completion ''; offer help vac; offer put-file a b ''; offer put-file --port ''`);
  expect([stderr, ...stdout.split('\n')]).toEqual([
    '',
    'complete -F _shard_db shard-db',
    'bulk-insert bulk-delete',
    '--if-exists',
    'bash zsh',
    'vacuum-check vacuum',
    '-o default',
    '',
    '',
  ]);
});

for (const [how, setup] of [
  ['sourced', 'compinit -u -D; source <(shardwell completion zsh)'],
  ['in fpath', 'shardwell completion zsh > _shardwell; fpath=($PWD $fpath); compinit -u -D'],
]) {
  testWith('zsh')(`zsh, with the script ${how}, completes at a real prompt`, async () => {
    // Each line is typed, once the prompt is there, with a tab in it.
    // Ctrl-A then puts a print in front, which shows what the line became.
    const script = `
    zmodload zsh/zpty
    zpty shell zsh -f
    zpty -w shell 'bindkey -e; autoload compinit; ${setup}; touch lamps.json; PS1=RE"ADY"'
    zpty -r shell seen '*READY*'
    for typed in 'bulk-i' 'migrate --from-to' 'completion z' 'bulk-insert a b lam'; do
      zpty -w shell "shardwell $typed"$'\\t\\C-a''print -r GO"T" '
      zpty -r shell seen '*GOT *READY*'
      print -r -- "\${\${seen##*GOT }%%$'\\r'*}"
    done
    zpty -d shell`;
    const { stdout } = await workplace().run('timeout', ['20', 'zsh', '-fc', script], { env: { TERM: 'xterm' } });
    expect(stdout.trim().split('\n')).toEqual([
      'shardwell bulk-insert',
      'shardwell migrate --from-token',
      'shardwell completion zsh',
      'shardwell bulk-insert a b lamps.json',
    ]);
  });
}
