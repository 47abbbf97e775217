// A bar chart in SVG of each row's ratio, with a tick at its goal. It has its own background, so any page may show it.

const [WIDTH, LEFT, PLOT_WIDTH, TOP, ROW_HEIGHT] = [660, 230, 330, 50, 20];
const COLORS = { paper: '#ffffff', ink: '#1f2328', grid: '#d0d7de', met: '#0969da', missed: '#e8a33d' };
const TITLE = "Shardwell's speed as a multiple of its peer's";

const text = (x, y, words, anchor = 'start') => `<text x="${x}" y="${y}" text-anchor="${anchor}">${words}</text>`;
const box = (x, y, width, height, color) =>
  `<rect x="${x}" y="${y}" width="${width}" height="${height}" fill="${color}"/>`;

function legend() {
  return [
    text(10, 18, TITLE),
    ...[box(LEFT, 28, 12, 12, COLORS.met), text(LEFT + 17, 38, 'goal met')],
    ...[box(LEFT + 90, 28, 12, 12, COLORS.missed), text(LEFT + 107, 38, 'goal missed')],
    ...[box(LEFT + 200, 26, 2, 16, COLORS.ink), text(LEFT + 208, 38, 'goal')],
    text(WIDTH - 10, 38, 'ratio / goal', 'end'),
  ];
}

function grid(limit, lengthOf, bottom) {
  const step = Math.ceil(limit / 8);
  return Array.from({ length: Math.floor(limit / step) + 1 }, (_, index) => index * step).flatMap((ratio) => [
    box(LEFT + lengthOf(ratio), TOP, 1, bottom - TOP, COLORS.grid),
    text(LEFT + lengthOf(ratio), bottom + 14, ratio, 'middle'),
  ]);
}

function bar({ name, peer, ratio, goal, isMet }, y, lengthOf) {
  return [
    text(LEFT - 8, y + 14, `${name} (${peer})`, 'end'),
    box(LEFT, y + 4, lengthOf(ratio), 12, isMet ? COLORS.met : COLORS.missed),
    box(LEFT + lengthOf(goal) - 1, y + 2, 2, 16, COLORS.ink),
    text(WIDTH - 10, y + 14, `${ratio.toFixed(2)} / ${goal.toFixed(2)}`, 'end'),
  ];
}

export function chartOf(rows) {
  const limit = Math.ceil(Math.max(1, ...rows.flatMap(({ ratio, goal }) => [ratio, goal])));
  const lengthOf = (ratio) => Math.round((PLOT_WIDTH * ratio) / limit);
  const bottom = TOP + ROW_HEIGHT * rows.length;
  const height = bottom + 24;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" role="img" width="${WIDTH}" height="${height}"`,
    `  viewBox="0 0 ${WIDTH} ${height}" font-family="sans-serif" font-size="12" fill="${COLORS.ink}">`,
    `<title>${TITLE}</title>`,
    box(0, 0, WIDTH, height, COLORS.paper),
    ...legend(),
    ...grid(limit, lengthOf, bottom),
    ...rows.flatMap((row, place) => bar(row, TOP + ROW_HEIGHT * place, lengthOf)),
    '</svg>\n',
  ].join('\n');
}
