/** Runs before each test file. The other modules here are loaded only once for the files that share a process. */
import { afterAll, afterEach, beforeEach, expect } from 'vitest';
import { RUNS_SLOW_LIMITS } from './limits.js';
import { cleanUp } from './servers.js';
import { beginCase, takeBreaches } from './watchdog.js';

afterAll(cleanUp);

if (RUNS_SLOW_LIMITS) {
  beforeEach(beginCase);
  afterEach(() => expect(takeBreaches(), 'the watchdog has killed a server').toEqual([]));
}
