/** A failure as the user is told of it: on stderr, since stdout may be carrying rows. */

import { ShardwellError, toFailure } from '../../base/errors.js';
import { safeLine } from '../../base/text/safe-text.js';
import { isJsonObject, ReplyError } from '../../client/messages.js';

/** `outcome` says what has become of the data; it replaces the guess that comes with a lost connection. */
export function explained(error: unknown, outcome?: string, remedy?: string): ShardwellError {
  const { code, message, hint } = toFailure(error);
  const isReply = error instanceof ReplyError;
  const own = isReply ? hintOf(error) : message.startsWith('Lost the connection') ? undefined : hint;
  const lines = [outcome, remedy ?? own].filter(Boolean).join('\n');
  const text = isReply && error.code !== undefined ? `${safeLine(message)} (${error.code})` : message;
  return new ShardwellError(code, text, lines || undefined);
}

function hintOf({ code, body }: ReplyError): string | undefined {
  const reply: unknown = code === undefined ? undefined : JSON.parse(body);
  return isJsonObject(reply) && typeof reply.hint === 'string' ? safeLine(reply.hint) : undefined;
}
