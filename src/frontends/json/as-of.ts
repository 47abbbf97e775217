/** The parameters that name a point in a tenant's past. */

import { locateIn, pinPast, Timespan, type Viewer, type When } from '../../engine/history/past.js';
import type { Table } from '../../engine/tables/table.js';
import { whenOf } from '../../session/history.js';
import { BEGINNING, historyUnavailable } from '../../storage/moment.js';
import type { Call, Mode } from './call.js';
import type { Reply } from './reply.js';
import { missing, type Request } from './request.js';

export function parseWhen(request: Request, name: string): When {
  const text = request.text(name);
  if (text === undefined) throw missing(`Missing ${name}`);
  return whenOf(text, name);
}

/** The table that had the name at a commit. An object that was made later was empty then. */
function tableAt(call: Call, object: string, commit: number): Table | undefined {
  const span = new Timespan(call.tenant, object, call.access.allows(call, 'r', { dir: call.dir }));
  if (span.versions.length === 0) return undefined;
  return (span.objectAt(commit) ?? span.versions.find(({ from }) => from.commit > commit))?.table;
}

/** Lets a mode that reads an object read its past. */
export function withAsOf(mode: Mode): Mode {
  const runInPast = (call: Call): Promise<Reply> => {
    const when = parseWhen(call.request, 'as_of');
    const expires = async (viewer: Viewer, commit: number): Promise<boolean> => {
      const tables = new Map<string, Table | undefined>();
      call.tableThen = (object): Table | undefined => {
        if (!tables.has(object)) tables.set(object, tableAt(call, object, commit));
        return tables.get(object);
      };
      const { horizon, hasExpiries } = await locateIn([call.table], viewer, BEGINNING);
      if (commit < horizon.commit) throw historyUnavailable(call.object, commit, horizon.commit);
      return hasExpiries || call.request.has('join');
    };
    return call.inOrder(
      () => pinPast(call.tenant, call, when, expires),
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
