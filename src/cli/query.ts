/** `query`: sends one JSON request and prints the reply. */
import { sendLine } from '../client/send-line.js';
import { errorReply } from '../protocol/reply.js';
import { holderOf } from '../server/root-lock.js';
import type { Settings } from '../server/settings.js';
import { JsonReader } from '../values/json-reader.js';

export interface QueryOptions {
  readonly host?: string;
  readonly port?: string;
  readonly token?: string;
}

const LOCAL_ADDRESSES = new Map([
  ['0.0.0.0', '127.0.0.1'],
  ['::', '::1'],
]);

/** Returns the exit code. */
export async function query(json: string, options: QueryOptions, settings: Settings): Promise<number> {
  const host = options.host ?? LOCAL_ADDRESSES.get(settings.BIND) ?? settings.BIND;
  // A server on this DB_ROOT knows its port best: it may have been given one by a flag, or by the system.
  const isChosen =
    options.host !== undefined || options.port !== undefined || Boolean(Number(process.env.SHARDWELL_PORT));
  const port = (isChosen ? undefined : localPort(settings)) ?? settings.PORT;
  let line: string;
  try {
    line = requestLine(json, options.token ?? process.env.SHARDWELL_TOKEN);
  } catch (error) {
    console.log(errorReply(error));
    return 1;
  }
  const reply = await sendLine(host, port, line);
  process.stdout.write(reply);
  return isErrorReply(reply) ? 1 : 0;
}

function localPort({ DB_ROOT }: Settings): number | undefined {
  try {
    return holderOf(DB_ROOT)?.port;
  } catch {
    // A client need not be allowed to read the server's folder.
    return undefined;
  }
}

/** Checked here, because joining the lines of broken JSON could make it valid and change a text in it. */
function requestLine(json: string, token: string | undefined): string {
  const bytes = Buffer.from(json);
  const reader = new JsonReader().reset(bytes, 0, bytes.length);
  const names: string[] = [];
  for (let more = reader.firstMember(); more; more = reader.nextMember()) {
    names.push(reader.textAsString());
    reader.skip();
  }
  reader.expectEnd();
  const line = json.trim().replace(/[\r\n]/g, ' ');
  if (!token || names.includes('auth')) return line;
  return `{"auth":${JSON.stringify(token)}${names.length > 0 ? ',' : ''}${line.slice(1)}`;
}

/** A record may have a field called `error`; the server's own errors have a code right beside it. */
function isErrorReply(reply: Buffer): boolean {
  return /^\{("inserted":\d+,"skipped":\d+,"errors":\d+,)?"error":"([^"\\]|\\.)*"(,"code":"[a-z_]+"[,}])/.test(
    reply.toString('utf8', 0, 4096),
  );
}
