/** `completion`: a script for bash or zsh, made from the table of commands. */
import type { Command, Flag, Invocation } from './command.js';
import { argumentsOf } from './invocation.js';

/** What the table calls an argument or a flag's value that is a path on this machine. */
const PATH_NAMES = ['file', 'out', 'folder'];

export function completion({ program, arguments: { shell } }: Invocation): number {
  const commands = program.groups.flatMap((group) => group.commands);
  console.log((shell === 'bash' ? bashScript : zshScript)(program.name, commands));
  return 0;
}

function nameOf({ name }: Command): string {
  return name;
}

function choicesOf(command: Command, commands: readonly Command[]): readonly string[] {
  return command.name === 'help' ? commands.map(nameOf) : (command.choices ?? []);
}

function isPathFlag({ value = '', setting }: Flag): boolean {
  return PATH_NAMES.includes(value) || setting === 'DB_ROOT' || setting === 'LOG_DIR';
}

function functionName(program: string): string {
  return `_${program.replaceAll('-', '_')}`;
}

function bashScript(program: string, commands: readonly Command[]): string {
  const cases = commands.map((command) => {
    const flags = [...command.flags.map(({ name }) => name), '--help'].join(' ');
    const paths = argumentsOf(command).some((argument) => PATH_NAMES.includes(argument.name())) ? 1 : '';
    const words = choicesOf(command, commands).join(' ');
    return `    ${command.name}) flags='${flags}' words='${words}' paths=${paths} ;;`;
  });
  const valued = commands.flatMap(({ flags }) => flags).filter(({ value }) => value !== undefined);
  const pattern = (flags: readonly Flag[]): string => [...new Set(flags.map(({ name }) => name))].join('|');
  return `${functionName(program)}() {
  local current=\${COMP_WORDS[COMP_CWORD]} flags= words= paths=
  COMPREPLY=()
  if ((COMP_CWORD == 1)); then
    flags='--help --version' words='${commands.map(nameOf).join(' ')}'
  else
    case \${COMP_WORDS[1]} in
${cases.map((line) => `  ${line}`).join('\n')}
    esac
  fi
  case \${COMP_WORDS[COMP_CWORD - 1]} in
    ${pattern(valued.filter(isPathFlag))}) words= paths=1 ;;
    ${pattern(valued.filter((flag) => !isPathFlag(flag)))}) return ;;
  esac
  if [[ $current == -* ]]; then
    COMPREPLY=($(compgen -W "$flags" -- "$current"))
  elif [[ $paths ]]; then
    compopt -o default
  else
    COMPREPLY=($(compgen -W "$words" -- "$current"))
  fi
}
complete -F ${functionName(program)} ${program}`;
}

function quoted(text: string): string {
  return `'${text.replaceAll("'", "'\\''")}'`;
}

function zshSpecs(command: Command, commands: readonly Command[]): string[] {
  const flags = command.flags.flatMap((flag) => {
    const summary = `[${flag.summary.replace(/[[\]:\\]/g, '\\$&')}]`;
    const value = flag.value?.replaceAll(':', '\\:');
    const rest = value === undefined ? summary : `=${summary}:${value}:${isPathFlag(flag) ? '_files' : ' '}`;
    return [flag.name, flag.short].filter((name) => name !== undefined).map((name) => name + rest);
  });
  const choices = choicesOf(command, commands);
  const positions = argumentsOf(command).map((argument) => {
    const name = argument.name();
    if (choices.length > 0) {
      return `:${name}:(${choices.join(' ')})`;
    }
    return `:${name}:${PATH_NAMES.includes(name) ? '_files' : ' '}`;
  });
  return [...flags, '--help[Explain this command]', ...positions];
}

/** It works both when sourced and as a file in `fpath`. */
function zshScript(program: string, commands: readonly Command[]): string {
  const name = functionName(program);
  const described = commands.map((command) => quoted(`${command.name}:${command.summary}`));
  const cases = commands.map(
    (command) => `${command.name}) _arguments -S ${zshSpecs(command, commands).map(quoted).join(' ')} ;;`,
  );
  return `#compdef ${program}
${name}() {
  if ((CURRENT == 2)); then
    local -a described=(
      ${described.join('\n      ')}
    )
    _describe command described
    return
  fi
  shift words
  ((CURRENT--))
  case $words[1] in
    ${cases.join('\n    ')}
  esac
}
if [[ $zsh_eval_context[-1] == loadautofunc ]]; then ${name} "$@"; else compdef ${name} ${program}; fi`;
}
