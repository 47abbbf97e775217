/** Every setting is also a flag. */
import { type Command, Option } from 'commander';
import { type LoadedSettings, loadSettings } from '../server/load-settings.js';
import { flagOf, SETTINGS } from '../server/settings.js';

export function addSettingFlags(command: Command, keys: readonly string[] = Object.keys(SETTINGS)): Command {
  for (const [key, { meaning, fallback }] of Object.entries(SETTINGS)) {
    if (keys.includes(key)) command.option(`${flagOf(key)} <value>`, `${meaning} (default: ${fallback})`);
  }
  return command;
}

export function settingsOf(command: Command): LoadedSettings {
  const flags = Object.keys(SETTINGS).map((key) => [
    key,
    command.getOptionValue(new Option(flagOf(key)).attributeName()),
  ]);
  return loadSettings(Object.fromEntries(flags), process.env, process.cwd());
}
