import { ShardwellError } from '../../dist/bundle/index.js';

export const codeOf = (promise) =>
  promise.then(
    () => 'no error',
    (error) => (error instanceof ShardwellError ? error.code : error),
  );

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}
