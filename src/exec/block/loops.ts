/**
 * The loops of a scan, in WebAssembly. They run on columns where these lie in the arena, several rows at a time where
 * they can. Each has a plain twin (`kernels.ts`, `accumulators.ts`) that serves all other vectors, and that tests hold
 * it to.
 */
import type { Arena } from '../../storage/cache/arena.js';
import type { Vector } from '../../storage/columns/vector.js';
import type { Selection } from '../batch.js';
import { BlockFilters } from './filters.js';
import { BlockGroups } from './groups.js';
import { BlockRows } from './rows.js';
import { BlockTexts } from './texts.js';
import { BlockTotals } from './totals.js';

export class BlockLoops {
  readonly filters: BlockFilters;
  readonly texts: BlockTexts;
  readonly groups: BlockGroups;
  readonly totals: BlockTotals;

  constructor(readonly rows: BlockRows) {
    this.filters = new BlockFilters(rows);
    this.texts = new BlockTexts(rows);
    this.groups = new BlockGroups(rows);
    this.totals = new BlockTotals(rows);
  }
}

/** A thread may host several engines, each with an arena of its own. */
const loopsByArena = new WeakMap<Arena, BlockLoops>();

export function loopsOf(arena: Arena): BlockLoops {
  let loops = loopsByArena.get(arena);
  if (loops === undefined) {
    loops = new BlockLoops(new BlockRows(arena));
    loopsByArena.set(arena, loops);
  }
  return loops;
}

/** Nothing, unless both the vector and the selection lie in an arena. */
export function loopsFor({ arena }: Vector, selection: Selection): BlockLoops | undefined {
  const loops = arena === undefined ? undefined : loopsOf(arena);
  return loops?.rows.selection === selection ? loops : undefined;
}
