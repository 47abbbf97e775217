/** Values as a reply shows them. No printer is given NULL. */

import { stringifyJson } from '../../base/json/json-text.js';
import { printDate, printTime, printTimestamp } from '../../types/arithmetic/calendar.js';
import { printDecimal } from '../../types/arithmetic/decimals.js';
import { cellAsText } from '../../types/cells.js';
import { printInterval } from '../../types/families/interval-type.js';
import { printAny, printAnyAsJson } from '../../types/json-values.js';
import { asDecimal, asExact, asInterval, asJson, asList, asNumber, asText } from '../../types/narrow.js';
import type { SqlType, Value } from './types.js';

export type Printer = (value: Value) => string;

const QUOTED_KINDS: readonly SqlType['kind'][] = ['unknown', 'text', 'date', 'timestamp', 'time', 'interval', 'stored'];

export function textPrinterOf(type: SqlType): Printer {
  switch (type.kind) {
    case 'unknown':
    case 'text':
      return asText;
    case 'boolean':
    case 'integer':
    case 'double':
      return String;
    case 'decimal':
      return (value) => printDecimal(asDecimal(value));
    case 'date':
      return (value) => printDate(asNumber(value));
    case 'timestamp':
      return (value) => printTimestamp(asExact(value), type.isZoned);
    case 'time':
      return (value) => printTime(asNumber(value));
    case 'interval':
      return (value) => printInterval(asInterval(value));
    case 'json':
      return (value) => stringifyJson(asJson(value));
    case 'array': {
      const print = jsonPrinterOf(type.element);
      const printItem: Printer = (item) => (item === null ? 'null' : print(item));
      return (value) => `[${asList(value).map(printItem).join(',')}]`;
    }
    case 'any':
      return printAny;
    case 'stored':
      return (value) => cellAsText(type.field, typeof value === 'string' ? value : asExact(value));
  }
}

export function jsonPrinterOf(type: SqlType): Printer {
  if (type.kind === 'any') return printAnyAsJson;
  const print = textPrinterOf(type);
  return QUOTED_KINDS.includes(type.kind) ? (value) => JSON.stringify(print(value)) : print;
}
