/** The files of the console, as the build leaves them in dist/console. No other file can be asked for. */
import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { ShardwellError } from '../../base/errors.js';

export const CONSOLE_FILES = [
  { route: '/', name: 'index.html', type: 'text/html; charset=utf-8' },
  { route: '/console.js', name: 'console.js', type: 'text/javascript; charset=utf-8' },
  { route: '/console.css', name: 'console.css', type: 'text/css; charset=utf-8' },
  { route: '/icon.svg', name: 'icon.svg', type: 'image/svg+xml' },
] as const;

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  // With these two, the browser refuses to read any text as markup, whatever the page's code asks of it.
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
];

export const CONSOLE_HEADERS = {
  'content-security-policy': POLICY.join('; '),
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
};

/** This module runs from dist/bundle, or from dist/server/http. */
const FOLDERS = ['../console/', '../../console/'];

/** Each is read once, so that strangers who ask for it cost no disk and no more memory. */
const contents = new Map<string, Buffer>();

export async function readConsoleFile(name: string): Promise<Buffer> {
  const content = contents.get(name) ?? (await readFile(locate(name)));
  contents.set(name, content);
  return content;
}

function locate(name: string): URL {
  const found = FOLDERS.map((folder) => new URL(folder + name, import.meta.url)).find((url) => existsSync(url));
  if (found !== undefined) return found;
  throw new ShardwellError('not_found', `This build lacks the console's ${name}`, 'Run "npm run build".');
}
