/** Answers the reading modes as shard-db does, faults included: no error codes, no specs, and long text cut short. */
import { fakeServer } from './support.js';

export const MOCK_TOKEN = 'token-of-the-source';
const LONGEST_RECORD = 300;

/**
 * Each of `objects`, all in the tenant `old`, has `fields`, and `records` as JSON text (latin1) by the text of a key.
 */
export async function mockShardDb(objects) {
  const modes = new Set();
  const port = await fakeServer((request) => {
    modes.add(request.action ?? request.mode);
    if (request.auth !== MOCK_TOKEN) {
      return '{"error":"auth failed"}';
    }
    const reply = answer(objects, request);
    return Buffer.from(typeof reply === 'string' ? reply : JSON.stringify(reply), 'latin1');
  });
  return { port, modes };
}

function answer(objects, { mode, dir, object, cursor, offset = Number(cursor ?? 0), limit, ...request }) {
  const { fields, indexes = [], records = {}, skipped, files = {}, sequences = {} } = objects[object] ?? {};
  const keys = Object.keys(records);
  const page = (list) => list.slice(offset, offset + limit);
  const printed = (key) => records[key]?.slice(0, LONGEST_RECORD) ?? 'null';
  switch (mode) {
    case 'db-dirs':
      return ['old', 'unused'];
    case 'list-objects':
      return { dir, objects: dir === 'old' ? Object.keys(objects) : [] };
    case 'describe-object':
      return { dir, object, splits: 16, max_key: 32, fields, indexes, record_count: keys.length };
    case 'size':
      return keys.length;
    case 'keys':
      return `[${page(keys).map((key) => `"${key}"`)}]`;
    case 'get':
      return `{${request.keys.map((key) => `"${key}":${printed(key)}`)}}`;
    case 'fetch': {
      const shown = page(keys.filter((key) => key !== skipped));
      const results = shown.map((key) => `{"key":"${key}","value":${printed(key)}}`);
      return `{"results":[${results}],"cursor":${shown.length === limit ? `"${offset + limit}"` : null}}`;
    }
    case 'sequence':
      return { sequence: request.name, value: sequences[request.name] ?? 0 };
    case 'list-files':
      return { files: page(Object.keys(files)), total: Object.keys(files).length, offset, limit };
    case 'get-file': {
      const content = files[request.filename];
      return content === null ? { error: 'file not found' } : { bytes: content.length, data: btoa(content) };
    }
    case 'list-tokens':
      return [{ token: 'toke...urce', scope: 'global', perm: 'rwx' }];
    case 'list-ips':
      return [];
    default:
      return { error: `Unknown mode: ${mode}` };
  }
}
