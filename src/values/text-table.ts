import { counted } from './counted.js';

/** Aligned columns for people to read: numbers to the right, all else to the left. */
export function textTable(
  header: readonly string[],
  rows: readonly (readonly (string | number)[])[],
  isNumeric = header.map((_, column) => typeof rows[0]?.[column] === 'number'),
): string {
  const widths = header.map((name, column) =>
    rows.reduce((width, row) => Math.max(width, String(row[column]).length), name.length),
  );
  const line = (cells: readonly (string | number)[]): string =>
    cells
      .map((cell, column) => String(cell)[isNumeric[column] ? 'padStart' : 'padEnd'](widths[column]))
      .join('  ')
      .trimEnd();
  return [header, widths.map((width) => '-'.repeat(width)), ...rows].map(line).join('\n');
}

/** The rows of a query, and their count. No cell may hold a control character: see `withEscapes`. */
export function resultTable(
  names: readonly string[],
  rows: readonly (readonly string[])[],
  typeNames: readonly string[],
): string {
  const isNumeric = typeNames.map((name) => ['integer', 'decimal', 'double'].includes(name));
  return `${textTable(names.map(withEscapes), rows, isNumeric)}\n(${counted(rows.length, 'row')})`;
}

export function withEscapes(text: string): string {
  return text.replace(/\p{Cc}/gu, (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`);
}
