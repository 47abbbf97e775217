/** Which requests leave an audit line, and what of them it shows. */

import { excerpt } from '../../base/errors.js';
import { scalarText } from '../../base/json/json-reader.js';
import { subjectOf } from '../../session/audit.js';
import type { Call, Mode } from './call.js';

/**
 * None of these can hold a secret or a record's value. A field's spec can, in its default, so it is cut to its name.
 */
const SHOWN = [
  'dir',
  'object',
  'ip',
  'perm',
  'label',
  'expires_at',
  'name',
  'user',
  'role',
  'field',
  'fields',
  'old',
  'new',
  'splits',
  'compact',
  'from',
  'to',
  'keep_history',
  'ttl_seconds',
  'force',
  'max_bytes',
  'max_requests_per_second',
  'history_retain',
];
const MAX_SHOWN_BYTES = 16 * 1024;

export function isAudited(mode: Mode): boolean {
  return (mode.permission === 'rwx' || mode.permission === 'create') && !mode.onlyReads;
}

/** Who asks for what. It is made before the request runs, which may remove the very token that allows it. */
export function auditSubject(call: Call, mode: Mode): string {
  const { request } = call;
  const details = SHOWN.filter((name) => ['dir', 'object', ...mode.parameters].includes(name)).flatMap((name) => {
    const source = request.source(name);
    if (source === undefined || source.end - source.start > MAX_SHOWN_BYTES) return [];
    const value = request.json(name);
    const texts = (Array.isArray(value) ? value : [value]).map((item) => scalarText(item) ?? '');
    return [
      `${name}=${JSON.stringify(name === 'fields' ? texts.map((text) => text.split(':')[0]).join() : excerpt(texts.join()))}`,
    ];
  });
  return subjectOf(call, mode.name, details);
}
