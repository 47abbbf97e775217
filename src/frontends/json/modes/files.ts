/** put-file, get-file, delete-file, get-file-path and list-files. */

import { basename } from 'node:path';
import { asBuffer } from '../../../base/bytes.js';
import { ShardwellError } from '../../../base/errors.js';
import { writeFile } from '../../../engine/file-writes.js';
import { ALWAYS_ON_A_WORKER } from '../../../engine/threads/job.js';
import type { Call, Mode } from '../call.js';
import { decodeUpload, fileNotFound, MATCHES, renderDownload, renderListing } from '../file-jobs.js';
import { badParameter, missing } from '../request.js';
import { readServerFile } from '../server-file.js';

function namedFile(call: Call, fallback?: string): { filename: string; path: string } {
  void call.table;
  const filename = call.request.text('filename') ?? fallback;
  if (filename === undefined) throw missing('filename is required');
  return { filename, path: call.tenant.files.pathOf(call.object, filename) };
}

async function contentOf(call: Call, serverPath: string | undefined): Promise<Buffer> {
  const data = call.request.source('data');
  if (data !== undefined && serverPath !== undefined) {
    throw new ShardwellError('invalid_request', 'Give only one of data and path');
  }
  if (serverPath !== undefined) return readServerFile(serverPath, call.engine.options.queryBufferBytes);
  if (data === undefined) throw missing('put-file requires filename and data, or path');
  return asBuffer(await call.runJob(decodeUpload, data, data.end - data.start));
}

async function putFile(call: Call): Promise<string> {
  const { request, object } = call;
  const serverPath = request.text('path');
  const { filename, path } = namedFile(call, serverPath && basename(serverPath));
  const mustBeNew = request.flag('if_not_exists');
  const content = await contentOf(call, serverPath);
  await writeFile(call.tenant, { kind: 'putFile', object, name: filename, content }, (isKnown) => {
    call.recheck('rw');
    if (mustBeNew && isKnown) throw new ShardwellError('file_exists', 'file exists');
  });
  return JSON.stringify({ status: 'stored', filename, bytes: content.length, path: serverPath && path });
}

async function getFile(call: Call): Promise<Buffer> {
  const input = { ...namedFile(call), maxBytes: call.engine.options.queryBufferBytes };
  return asBuffer(
    await call.tenant.files.read(call.object, () => call.runJob(renderDownload, input, ALWAYS_ON_A_WORKER)),
  );
}

async function deleteFile(call: Call): Promise<string> {
  const { filename } = namedFile(call);
  await writeFile(call.tenant, { kind: 'deleteFile', object: call.object, name: filename }, (isKnown) => {
    call.recheck('rw');
    if (!isKnown) throw fileNotFound();
  });
  return JSON.stringify({ status: 'deleted', filename });
}

function getFilePath(call: Call): Promise<string> {
  if (call.engine.host.disk.encryption !== undefined) {
    throw new ShardwellError(
      'unsupported',
      'Stored files are encrypted, so their paths are of no use',
      'Use get-file.',
    );
  }
  const { path } = namedFile(call);
  return call.tenant.files.read(call.object, async () => JSON.stringify({ path }));
}

function listFiles(call: Call): Promise<string> {
  const { request } = call;
  void call.table;
  const match = MATCHES.find((known) => known === (request.name('match') ?? MATCHES[0]));
  if (match === undefined) throw badParameter('match', `one of ${MATCHES.join(', ')}`);
  const pattern = request.text('pattern') ?? request.text('prefix') ?? '';
  const listing = {
    folder: call.tenant.files.of(call.object).folder,
    pattern,
    match,
    offset: call.offset,
    limit: call.pageLimit,
  };
  return call.tenant.files.read(call.object, () => call.runJob(renderListing, listing, ALWAYS_ON_A_WORKER));
}

const READ = { permission: 'r', scope: 'object', turn: 'alone', parameters: ['filename'] } as const;
const WRITE = { ...READ, permission: 'rw' } as const;

export const FILE_MODES: Mode[] = [
  {
    name: 'put-file',
    ...WRITE,
    parameters: ['filename', 'data', 'path', 'if_not_exists'],
    serverFile: 'path',
    run: putFile,
  },
  { name: 'get-file', ...READ, run: getFile },
  { name: 'delete-file', ...WRITE, run: deleteFile },
  { name: 'get-file-path', ...READ, run: getFilePath },
  { name: 'list-files', ...READ, parameters: ['pattern', 'prefix', 'match', 'offset', 'limit'], run: listFiles },
];
