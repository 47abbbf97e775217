/** The parameters that name a point in a tenant's past. */

import { pinPast, type When } from '../engine/past.js';
import { parseInstant } from '../values/time-types.js';
import type { Call, Mode } from './call.js';
import type { Reply } from './reply.js';
import { badParameter, missing, type Request } from './request.js';

export function parseWhen(request: Request, name: string): When {
  const text = request.text(name);
  if (text === undefined) throw missing(`Missing ${name}`);
  if (/^\d{1,15}$/.test(text)) return { commit: Number(text) };
  const timeMs = /^\d{4}[-/]/.test(text) ? parseInstant(text) : Number.NaN;
  if (Number.isNaN(timeMs)) throw badParameter(name, 'a commit number, or a time such as 2026-01-31T23:59:00.250Z');
  return { timeMs };
}

/** Lets a mode that reads an object read its past. */
export function withAsOf(mode: Mode): Mode {
  const runInPast = (call: Call): Promise<Reply> => {
    const when = parseWhen(call.request, 'as_of');
    return call.inOrder(
      () => pinPast(call.tenant, call, call.table, when, call.request.has('join')),
      async ({ view, release }) => {
        try {
          call.recheck('r');
          call.view = view;
          return await mode.run(call);
        } finally {
          release();
        }
      },
    );
  };
  return {
    ...mode,
    parameters: [...mode.parameters, 'as_of'],
    run: (call) => (call.request.has('as_of') ? runInPast(call) : mode.run(call)),
  };
}
