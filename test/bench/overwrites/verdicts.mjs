// Whether a run of overwrites was steady. Disk and memory rise and fall with each compaction and checkpoint, so it is
// their peaks that are compared: those of the run's last third with those of its middle third.
import { showBytes, showMs, showVerdict } from '../format.mjs';

const MAX_GROWTH = 0.1;
const MAX_P99_MS = 50;

function levelling(title, samples, bytesOf, objection) {
  const third = Math.floor(samples.length / 3);
  if (third === 0) return `${title} levelled off: the run is too short to tell`;
  const peak = (part) => part.reduce((most, sample) => Math.max(most, bytesOf(sample)), 0);
  const [middle, last] = [peak(samples.slice(-2 * third, -third)), peak(samples.slice(-third))];
  const isLevel = last <= (1 + MAX_GROWTH) * middle && objection === undefined;
  const peaks = `peak ${showBytes(middle)} in the middle third, ${showBytes(last)} in the last`;
  const remark = objection ?? `${100 * MAX_GROWTH}% more is allowed`;
  return `${title} levelled off: ${showVerdict(isLevel)} (${peaks}; ${remark})`;
}

/** An interval in which no write was answered has no p99, and fails. */
function latency(intervals) {
  const worstMs = Math.max(...intervals.map(({ p99Ms }) => p99Ms ?? Number.POSITIVE_INFINITY));
  const verdict = showVerdict(worstMs < MAX_P99_MS);
  return `p99 stayed under ${MAX_P99_MS} ms: ${verdict} (${showMs(worstMs)} in the worst interval)`;
}

/** A large table that is never compacted grows by a small share, and must not pass for level. */
export function verdictsOf(samples, intervals) {
  const objection = intervals.at(-1).compactions === 0 ? 'nothing was compacted' : undefined;
  return [
    levelling('Disk', samples, ({ dataBytes, journalBytes }) => dataBytes + journalBytes, objection),
    levelling('Memory', samples, ({ residentBytes }) => residentBytes),
    latency(intervals),
  ];
}
