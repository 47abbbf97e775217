/** What the table of commands holds, and what a command gets when it runs. */
import type { Parameters } from '../client/messages.js';

export interface Flag {
  /** With its dashes. */
  readonly name: string;
  readonly short?: string;
  /** What help calls its value. A flag without one is a switch. */
  readonly value?: string;
  readonly summary: string;
  /** The request parameter that it sets. */
  readonly parameter?: string;
  /** The key of the setting that it overrides. */
  readonly setting?: string;
}

export interface Command {
  readonly name: string;
  /** `<needed> [optional]`. In a command that makes a request, each is named after the parameter that it fills. */
  readonly arguments: string;
  readonly flags: readonly Flag[];
  readonly summary: string;
  /** The words after the command's name, as typed in a shell. */
  readonly example: string;
  /** All that the first argument may be. */
  readonly choices?: readonly string[];
  /** What its request holds before the arguments and flags are added. */
  readonly request?: Parameters;
  /** Loads the command's code, and resolves to the exit code. */
  readonly run: (invocation: Invocation) => Promise<number>;
}

export interface Group {
  readonly title: string;
  readonly commands: readonly Command[];
}

export interface Program {
  /** What it was called as. */
  readonly name: string;
  readonly groups: readonly Group[];
  readonly workerEntry: URL;
}

export interface Invocation {
  readonly program: Program;
  readonly command: Command;
  /** All that followed the command's name. */
  readonly words: readonly string[];
  /** By name. An optional one that was left out, or given as `''`, is the empty text. */
  readonly arguments: Readonly<Record<string, string>>;
  /** How many were given, `''` too. */
  readonly argumentCount: number;
  /** By long name. A switch that was given has the empty text. */
  readonly flags: ReadonlyMap<string, string>;
  /** The flags that are settings, by key. */
  readonly settings: Readonly<Record<string, string>>;
}
