import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { listObjects, listTenants } from '../api/catalog.js';
import type { Scope, Target } from '../api/identity.js';
import { ask } from '../api/session.js';
import { counted, formatBytes } from '../format.js';
import { useLoad } from '../hooks.js';
import { ProblemBox } from '../widgets/outcome.js';
import { Section } from '../widgets/page.js';
import { ScopeChoice } from '../widgets/scope-choice.js';
import { Plot, type PlotStyle } from './plot.js';
import { usePolling } from './polling.js';

const PAUSE_MS = 2000;
const STYLE: PlotStyle = {
  xLabel: 'Shard',
  series: ['Size'],
  hasBars: true,
  steps: Array.from({ length: 44 }, (_, power) => 2 ** power),
  format: formatBytes,
};

async function largestOfFirstTenant(): Promise<Scope> {
  const dir = (await listTenants()).at(0);
  const objects = dir === undefined ? [] : await listObjects(dir);
  return { dir, object: objects.sort((left, right) => right.recordCount - left.recordCount).at(0)?.name };
}

/** One object at a time: asking for all would open every tenant of the server. */
export function ShardSizes(): JSX.Element {
  const first = useLoad(largestOfFirstTenant);
  const [chosen, setChosen] = useState<Scope>();
  const { dir, object } = chosen ?? first.value ?? {};
  return (
    <Section title="Shard sizes">
      <div class="card padded stack">
        <div class="inline">
          <ScopeChoice scope={{ dir, object }} onScope={setChosen} unchosen={['Choose…', 'Choose…']} />
        </div>
        <ProblemBox problem={first.problem} />
        {dir && object && <ShardPlot key={`${dir}/${object}`} target={{ dir, object }} />}
      </div>
    </Section>
  );
}

async function readShards(target: Target): Promise<{ sizes: number[]; summary: string }> {
  const reply = await ask('shard-stats', target);
  // A shard that has never been written has no file, and is not listed.
  const sizes = new Array<number>(reply.at('splits').number).fill(0);
  for (const shard of reply.at('shard_list').items) sizes[shard.at('shard').number] = shard.at('bytes').number;
  const [records, bytes] = [reply.at('total_records').number, reply.at('total_bytes').number];
  const largest = formatBytes(Math.max(...sizes));
  const total = `${counted(records, 'record')} and ${formatBytes(bytes)}`;
  return { sizes, summary: `${total} in ${sizes.length} shards; the largest has ${largest}` };
}

function ShardPlot({ target }: { target: Target }): JSX.Element {
  const { value, problem } = usePolling(() => readShards(target), PAUSE_MS);
  if (value === undefined) return <ProblemBox problem={problem} />;
  return (
    <>
      <Plot style={STYLE} data={[[...value.sizes.keys()], value.sizes]} description="The size of each shard" />
      <p class="muted">{value.summary}</p>
    </>
  );
}
