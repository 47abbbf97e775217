/** All that faces the network: the ports, and what they share. */

import type { Duplex } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Access } from '../access/access.js';
import { toFailure } from '../base/errors.js';
import { Semaphore } from '../base/mutex.js';
import { AdvisoryLocks } from '../engine/locks/advisory-locks.js';
import type { Supervisor } from '../engine/supervisor.js';
import { BufferMeter } from '../frontends/buffer-meter.js';
import { Dispatcher } from '../frontends/json/dispatcher.js';
import { LineBuffers } from '../frontends/partial-line.js';
import { Activity } from '../session/activity.js';
import type { Services } from '../session/context.js';
import type { Host } from '../storage/host.js';
import type { LoadedSettings } from './load-settings.js';
import { Metrics } from './metrics.js';
import { type Certificate, readCertificate } from './ports/certificate.js';
import { DataPorts } from './ports/data-ports.js';
import type { Descriptors } from './ports/descriptors.js';
import { HttpPort } from './ports/http-port.js';
import { WarmUp } from './warm-up/warm-up.js';

/** Whatever MAX_BUFFERED_MB says, one address can have two requests of the largest size under way. */
const MIN_BUFFERED_REQUESTS = 4;
const COPIES_AT_ONCE = 2;
const MEGABYTE = 2 ** 20;

export interface FrontParts {
  readonly host: Host;
  readonly access: Access;
  readonly supervisor: Supervisor;
  readonly descriptors: Descriptors;
  readonly certificate: Certificate | undefined;
}

export class Front {
  readonly #data: DataPorts;
  readonly #http: HttpPort | undefined;
  readonly #services: Services;
  readonly #metrics: Metrics;
  readonly #meter: BufferMeter;
  #certificate: Certificate | undefined;
  #warmUp: WarmUp | undefined;
  #isDraining = false;
  #lastReloadSucceeded = true;

  constructor(
    private readonly loaded: LoadedSettings,
    private readonly parts: FrontParts,
  ) {
    const { settings } = loaded;
    const { host, access, supervisor, descriptors, certificate } = parts;
    const { log } = host;
    const activity = new Activity(host.clock, settings.SLOW_QUERY_MS, log);
    const transactions = {
      idleMs: 1000 * settings.TRANSACTION_IDLE_TIMEOUT,
      durationMs: 1000 * settings.TRANSACTION_TIMEOUT,
    };
    const limits = { globalLimit: settings.GLOBAL_LIMIT, timeoutMs: 1000 * settings.TIMEOUT, transactions };
    const metrics = (): Promise<string> => this.#renderMetrics();
    const dispatcher = new Dispatcher(
      supervisor,
      {
        access,
        limits,
        copies: new Semaphore(COPIES_AT_ONCE),
        advisoryLocks: new AdvisoryLocks(host.clock),
        activity,
        metrics,
      },
      log,
    );
    this.#services = dispatcher.services;
    this.#metrics = new Metrics(supervisor, activity, settings.DB_ROOT);
    this.#meter = new BufferMeter(
      Math.max(settings.MAX_BUFFERED_MB * MEGABYTE, MIN_BUFFERED_REQUESTS * settings.MAX_REQUEST_SIZE),
    );
    // The limit counts the line break.
    const buffers = new LineBuffers(settings.MAX_REQUEST_SIZE - 1, this.#meter);
    this.#data = new DataPorts(dispatcher, buffers, settings, descriptors.connections, log);
    this.#data.secureContext = certificate?.context;
    this.#certificate = certificate;
    const httpParts = {
      dispatcher,
      buffers,
      settings,
      maxConnections: descriptors.httpConnections,
      certificate,
      log,
      metrics,
      isReady: () => this.#isReady,
    };
    this.#http = settings.HTTP_PORT === 0 ? undefined : new HttpPort(httpParts);
  }

  /** Returns PORT as it was bound. */
  async listen(): Promise<number> {
    const { log } = this.parts.host;
    const port = await this.#data.listen();
    try {
      if (this.#http !== undefined) log('info', `serving HTTP on port ${await this.#http.listen()}`);
    } catch (error) {
      // A port that nobody asked for is no reason to refuse to serve.
      if (this.loaded.givenKeys.has('HTTP_PORT')) throw error;
      log('warn', `HTTP is off. ${toFailure(error).message}; set HTTP_PORT`);
    }
    return port;
  }

  warmUp(): void {
    const engine = this.parts.supervisor.runningEngine;
    this.#warmUp = engine && new WarmUp(engine, this.#services);
  }

  attach(stream: Duplex): void {
    this.#data.attach(stream);
  }

  async reload(): Promise<void> {
    const reloadAccess = (): Promise<void> => this.parts.access.reload(nextTurn);
    const outcomes = [await this.#attempt('tokens, addresses and tenants', reloadAccess)];
    if (this.#certificate !== undefined) {
      outcomes.push(await this.#attempt('the certificate', async () => this.#reloadCertificate()));
    }
    this.#lastReloadSucceeded = !outcomes.includes(false);
  }

  /** Takes no more requests, and gives those that have started this long. */
  async drain(drainMs: number): Promise<void> {
    this.#isDraining = true;
    this.#services.activity.endWaits();
    await Promise.all([this.#data.close(drainMs), this.#http?.drain(drainMs), this.#warmUp?.end()]);
  }

  /** Until this is called, the HTTP port still says how the server is. */
  async close(): Promise<void> {
    this.#metrics.stop();
    await this.#http?.close();
  }

  get #isReady(): boolean {
    return !this.#isDraining && this.parts.supervisor.runningEngine?.takesWrites === true;
  }

  async #attempt(what: string, reload: () => Promise<void>): Promise<boolean> {
    const { log } = this.parts.host;
    try {
      await reload();
      log('audit', `reloaded ${what}`);
      return true;
    } catch (error) {
      log('error', `could not reload ${what}, so the old state stays: ${toFailure(error).message}`);
      return false;
    }
  }

  #reloadCertificate(): void {
    const certificate = readCertificate(this.loaded.settings);
    this.#certificate = certificate;
    this.#data.secureContext = certificate?.context;
    if (certificate !== undefined) this.#http?.useCertificate(certificate);
  }

  #renderMetrics(): Promise<string> {
    return this.#metrics.render({
      connections: this.#data.count,
      connectionLimit: this.#data.limit,
      refusedConnections: this.#data.refusedCount,
      bufferedBytes: this.#meter.totalBytes,
      isReady: this.#isReady,
      lastReloadSucceeded: this.#lastReloadSucceeded,
      certificateExpiresAtMs: this.#certificate?.expiresAtMs,
    });
  }
}
