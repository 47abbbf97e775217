import { type LoadedSettings, loadSettings } from '../../server/load-settings.js';
import type { Invocation } from '../command.js';

/** For the commands that run a server, or work on its folder. */
export function serverSettingsOf(invocation: Invocation): LoadedSettings {
  return loadSettings(invocation.settings, process.env, process.cwd());
}
