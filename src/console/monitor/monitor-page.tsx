import type { JSX } from 'preact';
import { useRef } from 'preact/hooks';
import { printJson } from '../api/json.js';
import { send } from '../api/session.js';
import { formatBytes, formatCount, formatDuration, formatFigure, formatTime } from '../format.js';
import { ProblemBox } from '../widgets/outcome.js';
import { Figures, Page, Section } from '../widgets/page.js';
import { Plot, type PlotStyle } from './plot.js';
import { OVERDUE_SECONDS, usePolling } from './polling.js';
import { GAP, type Reading, readMetrics, type Sample, sampleBetween } from './samples.js';
import { ShardSizes } from './shard-sizes.js';
import { SlowQueries } from './slow-queries.js';

const PAUSE_MS = 1000;
const WINDOW_SECONDS = 300;

const THROUGHPUT: PlotStyle = {
  xLabel: 'UTC',
  series: ['Requests', 'Errors'],
  format: (rate) => `${formatFigure(rate)}/s`,
};
const LATENCY: PlotStyle = { xLabel: 'UTC', series: ['Median', '99th percentile'], format: formatDuration };

interface Trace {
  readonly reading?: Reading;
  readonly points: readonly (Sample & { readonly seconds: number })[];
}

async function extend({ reading: earlier, points }: Trace): Promise<Trace> {
  const reading = readMetrics((await send(printJson({ mode: 'stats-prom' }))).text);
  const seconds = Date.now() / 1000;
  const point = { seconds, ...(earlier === undefined ? GAP : sampleBetween(earlier, reading)) };
  // A line across a time without readings would show a server that was at work.
  const hasGap = seconds - (points.at(-1)?.seconds ?? seconds) > OVERDUE_SECONDS;
  const added = hasGap ? [{ ...GAP, seconds: seconds - PAUSE_MS / 1000 }, point] : [point];
  return { reading, points: [...points.filter((old) => old.seconds > seconds - WINDOW_SECONDS), ...added] };
}

const told = (figure: number | null | undefined, format: (figure: number) => string): string =>
  typeof figure === 'number' ? format(figure) : '–';

function figuresOf({ reading, points }: Trace): Record<string, string> {
  return {
    Requests: told(points.at(-1)?.requestsPerSecond, THROUGHPUT.format),
    '99th percentile': told(points.at(-1)?.p99Ms, formatDuration),
    Connections: told(reading?.gauges.get('shardwell_connections'), formatCount),
    Memory: told(reading?.gauges.get('process_resident_memory_bytes'), formatBytes),
    'Free disk': told(reading?.gauges.get('shardwell_disk_free_bytes'), formatBytes),
    Uptime: told(reading?.uptimeSeconds, (seconds) => formatDuration(1000 * seconds)),
  };
}

function summaryOf({ points }: Trace, isAnswering: boolean): string {
  const last = points.at(-1);
  if (last === undefined) return 'Waiting for the first reading.';
  if (!isAnswering) return `Not live: the last reading is from ${formatTime(1000 * last.seconds)}.`;
  return 'Live, for up to five minutes since this page was opened. Percentiles are estimates.';
}

export function MonitorPage(): JSX.Element {
  // It is kept apart from the last reply, so that the plots outlast a request that fails.
  const trace = useRef<Trace>({ points: [] });
  const { problem } = usePolling(async () => {
    trace.current = await extend(trace.current);
  }, PAUSE_MS);
  const { points } = trace.current;
  const figures = figuresOf(problem === undefined ? trace.current : { points: [] });
  const plot = (title: string, style: PlotStyle, names: readonly (keyof Sample)[], now: string): JSX.Element => (
    <Section title={title}>
      <div class="card padded">
        <Plot
          style={style}
          data={[points.map(({ seconds }) => seconds), ...names.map((name) => points.map((point) => point[name]))]}
          description={`${title} over time; now ${now}`}
        />
      </div>
    </Section>
  );
  return (
    <Page title="Monitor" summary={summaryOf(trace.current, problem === undefined)}>
      <ProblemBox problem={problem} />
      <Figures figures={figures} />
      <div class="columns even">
        {plot('Throughput', THROUGHPUT, ['requestsPerSecond', 'errorsPerSecond'], figures.Requests)}
        {plot('Latency', LATENCY, ['medianMs', 'p99Ms'], figures['99th percentile'])}
      </div>
      <SlowQueries />
      <ShardSizes />
    </Page>
  );
}
