/** The types that hold text, which is stored as its UTF-8. */
import { textOfBytes, toByteString } from '../../base/bytes.js';
import { MAX_VALUE_BYTES } from '../field.js';
import { defineType, type FieldType, type Sizing, type SqlForm } from '../field-type.js';
import { asText } from '../narrow.js';

const MAX_VARCHAR_BYTES = 65_535;
export const MAX_CHARACTER_BYTES = 4;

function textType(size: number, sql: Partial<SqlForm>, sizing?: Sizing): FieldType {
  return defineType({
    storage: 'bytes',
    family: 'text',
    size,
    maxBytes: MAX_VALUE_BYTES,
    isBase: sizing !== undefined,
    omitsEmpty: true,
    empty: '',
    sizing,
    sql: {
      typeOf: ({ bound }) => ({ kind: 'text', length: bound }),
      readerOf: () => (cell) => textOfBytes(asText(cell)),
      writerOf: () => (value) => toByteString(asText(value)),
      ...sql,
    },
  });
}

/** SQL counts characters, and a spec counts bytes. */
function varcharSpecOf([characters]: readonly number[]): string {
  const bytes = MAX_CHARACTER_BYTES * characters;
  return characters === undefined || bytes > MAX_VARCHAR_BYTES ? 'text' : `varchar:${bytes}`;
}

export const TEXT_TYPES = {
  varchar: textType(
    2,
    { names: ['varchar', 'bpchar', 'nvarchar'], specOf: varcharSpecOf },
    {
      usage: `write varchar:N, N from 1 to ${MAX_VARCHAR_BYTES}`,
      shapeOf([length, ...more]) {
        if (length === undefined) return { type: 'text' };
        return length >= 1 && length <= MAX_VARCHAR_BYTES && more.length === 0 ? { length } : undefined;
      },
      sizesOf: ({ length }) => [length],
    },
  ),
  text: textType(4, { names: ['text', 'string', 'clob'] }),
};
