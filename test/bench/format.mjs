// Figures as text, and tables as Markdown. A figure that is missing shows as a dash.

export const DASH = '-';

const orDash = (show) => (value) => (value === undefined ? DASH : show(value));
const grouped = (value, digits) =>
  value.toLocaleString('en', { minimumFractionDigits: digits, maximumFractionDigits: digits });

export const showCount = orDash((count) => grouped(count, 0));
export const showRate = orDash((rate) => `${grouped(rate, 0)}/s`);
export const showMs = orDash((timeMs) => `${grouped(timeMs, 2)} ms`);
export const showBytes = orDash((bytes) => `${grouped(bytes / 1e6, 0)} MB`);
export const showRatio = orDash((ratio) => ratio.toFixed(2));
export const showVerdict = orDash((isMet) => (isMet ? 'yes' : 'no'));
export const showFigure = orDash(({ value, unit }) => (unit === 'ms' ? showMs(value) : showRate(value)));

export function printProgress(name, figure) {
  const first = figure.firstMs === undefined ? '' : ` (first ${showMs(figure.firstMs)})`;
  console.log(`${name.padEnd(34)}${showFigure(figure).padStart(14)}${first}`);
}

/** A line of a table. The first column is aligned to the left, and the others to the right. */
export function tableLine(cells, widths) {
  const padded = cells.map((cell, place) => (place === 0 ? cell.padEnd(widths[0]) : cell.padStart(widths[place])));
  return `| ${padded.join(' | ')} |`;
}

export function tableHead(titles, widths) {
  const rules = widths.map((width, place) => (place === 0 ? '-' : ':').padStart(width, '-'));
  return `\n${tableLine(titles, widths)}\n${tableLine(rules, widths)}`;
}

/** `columns` has, under each title, the function that gives a row's cell. */
export function printTable(columns, rows) {
  const titles = Object.keys(columns);
  const lines = rows.map((row) => Object.values(columns).map((cellOf) => cellOf(row)));
  const widths = titles.map((title, place) => Math.max(title.length, ...lines.map((cells) => cells[place].length)));
  console.log([tableHead(titles, widths), ...lines.map((cells) => tableLine(cells, widths))].join('\n'));
}
