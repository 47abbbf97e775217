import type { JSX } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import uPlot from 'uplot';

const HEIGHT = 200;
const FONT = '12px system-ui, sans-serif';

export interface PlotStyle {
  readonly xLabel: string;
  readonly series: readonly string[];
  /** Bars over whole numbers; otherwise lines over time. */
  readonly hasBars?: boolean;
  /** The distances between marks on the upright axis to choose from. */
  readonly steps?: number[];
  format(value: number): string;
}

/** A canvas knows nothing of themes, so it asks the style sheet each time that it is drawn. */
function colour(name: string): () => string {
  return () => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
}

function optionsOf({ xLabel, series, hasBars, steps, format }: PlotStyle, width: number): uPlot.Options {
  const axis = { stroke: ({ root }: uPlot) => getComputedStyle(root).color, font: FONT, ticks: { show: false } };
  const lineOf = (label: string, place: number): uPlot.Series => ({
    label,
    stroke: colour(`plot-${place + 1}`),
    value: (_, value: number | null) => (value === null ? '–' : format(value)),
    ...(hasBars
      ? { fill: colour('plot-1'), width: 0, points: { show: false }, paths: uPlot.paths.bars?.({ size: [0.7, 64] }) }
      : { width: 2, points: { fill: colour(`plot-${place + 1}`) } }),
  });
  const across: uPlot.Axis = hasBars
    ? { incrs: Array.from({ length: 12 }, (_, power) => 2 ** power) }
    : { values: '{HH}:{mm}:{ss}', space: 90 };
  return {
    width,
    height: HEIGHT,
    tzDate: (seconds) => uPlot.tzDate(new Date(1000 * seconds), 'Etc/UTC'),
    cursor: { y: false, drag: { x: false, y: false } },
    scales: {
      x: hasBars ? { time: false, range: (_, first, last) => [first - 0.5, last + 0.5] } : {},
      y: { range: (_, _least, most) => [0, 1.1 * most || 1] },
    },
    series: [{ label: xLabel, value: hasBars ? undefined : '{HH}:{mm}:{ss}' }, ...series.map(lineOf)],
    axes: [
      { ...axis, ...across, size: 32, grid: { show: false } },
      {
        ...axis,
        size: 72,
        incrs: steps,
        grid: { stroke: colour('plot-grid'), width: 1 },
        values: (_, marks) => marks.map(format),
      },
    ],
  };
}

interface PlotProps {
  /** The same object at every render. */
  style: PlotStyle;
  data: uPlot.AlignedData;
  /** What it shows now, for those who cannot see it. */
  description: string;
}

export function Plot({ style, data, description }: PlotProps): JSX.Element {
  const holder = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot>(null);
  useLayoutEffect(() => {
    const element = holder.current;
    if (element === null) return undefined;
    const made = new uPlot(optionsOf(style, element.clientWidth), undefined, element);
    const observer = new ResizeObserver(() => made.setSize({ width: element.clientWidth, height: HEIGHT }));
    observer.observe(element);
    plot.current = made;
    return () => {
      observer.disconnect();
      made.destroy();
    };
  }, [style]);
  useLayoutEffect(() => plot.current?.setData(data), [data]);
  return <div ref={holder} class="plot" role="img" aria-label={description} />;
}
