import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { type Json, printJson } from '../api/json.js';
import { LongText } from './long-text.js';

/** The first line, up to 60 characters. */
const OPENING = /^.{0,60}/u;

/** A stored value, always as text. NULL, the empty text and a missing member each look like no text can. */
export function Value({ value }: { value: Json | undefined }): JSX.Element {
  const [isWhole, setWhole] = useState(false);
  if (value === undefined) return <span class="token">absent</span>;
  if (value === null) return <span class="token">NULL</span>;
  if (value === '') return <span class="token">empty</span>;
  const text = typeof value === 'string' ? value : printJson(value);
  const [opening] = OPENING.exec(text) ?? [''];
  const kind = value instanceof Map || Array.isArray(value) ? 'value code' : 'value';
  if (opening === text) return <span class={kind}>{text}</span>;
  return (
    <>
      {isWhole ? <LongText text={text} class={`${kind} whole`} /> : <span class={kind}>{`${opening}…`}</span>}
      <button type="button" class="quiet" aria-expanded={isWhole} onClick={() => setWhole(!isWhole)}>
        {isWhole ? 'Less' : 'More'}
      </button>
    </>
  );
}
