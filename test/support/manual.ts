import { readFileSync } from 'node:fs';

/** The fenced blocks of one language in a page. */
export const blocksOf = (path: string, language: string) =>
  [...readFileSync(path, 'utf8').matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'gms'))].map(
    ([, block]) => block,
  );
