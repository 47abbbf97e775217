import type { JSX } from 'preact';
import { useMemo } from 'preact/hooks';
import { indent } from '../api/json.js';
import { formatCount } from '../format.js';

/** A browser needs seconds to lay out a text of megabytes, and takes no input meanwhile. */
const SHOWN_CHARACTERS = 50_000;
const DOWNLOAD_START_MS = 60_000;

function download(text: string, name: string): void {
  const href = URL.createObjectURL(new Blob([text]));
  Object.assign(document.createElement('a'), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_START_MS);
}

interface LongTextProps {
  text: string;
  isJson?: boolean;
  class?: string;
}

/** A text of any length. Of a very long one it shows the start, and offers the whole as a file. */
export function LongText({ text, isJson = false, class: className }: LongTextProps): JSX.Element {
  const shown = useMemo(() => {
    const start = text.slice(0, SHOWN_CHARACTERS);
    return isJson ? indent(start).trimEnd() : start;
  }, [text, isJson]);
  const isCut = text.length > SHOWN_CHARACTERS;
  return (
    <>
      {isCut && (
        <span class="actions muted">
          {`The first ${formatCount(SHOWN_CHARACTERS)} of ${formatCount(text.length)} characters are shown.`}
          <button type="button" class="quiet" onClick={() => download(text, `shardwell.${isJson ? 'json' : 'txt'}`)}>
            Download all
          </button>
        </span>
      )}
      <span class={className}>{isCut ? `${shown}…` : shown}</span>
    </>
  );
}
