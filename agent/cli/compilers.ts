// V8's compilers pay for themselves under load. A quiet agent would spend 5 MB and much of its CPU on them, so it
// only interprets until it first becomes busy.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { PerformanceObserver } from 'node:perf_hooks';
import { setFlagsFromString } from 'node:v8';
import { KIB } from '../support/bytes.js';

const COMPILERS = ['sparkplug', 'opt'];
const REQUESTS = 'http.server.request.start';

const QUIET_SHARE_OF_A_CORE = 0.02;
/** More than it takes to load the storage SDKs, which a quiet agent does too. */
const BURST_MS = 500;
const LARGE_BODY_BYTES = 128 * KIB;

export interface CpuReading {
  nowMs: number;
  cpuMs: number;
}

/** Tells when the CPU time used has run ahead of a quiet agent's by more than a burst. */
export class LoadGauge {
  private excessMs = 0;

  constructor(private last: CpuReading) {}

  isBusy(reading: CpuReading): boolean {
    const allowedMs = (reading.nowMs - this.last.nowMs) * QUIET_SHARE_OF_A_CORE;
    this.excessMs = Math.max(0, this.excessMs + reading.cpuMs - this.last.cpuMs - allowedMs);
    this.last = reading;
    return this.excessMs > BURST_MS;
  }
}

export function mayBeLarge(headers: IncomingHttpHeaders): boolean {
  const isOfUnknownSize = (headers['content-encoding'] ?? headers['transfer-encoding']) !== undefined;
  return isOfUnknownSize || Number(headers['content-length']) > LARGE_BODY_BYTES;
}

export function holdBackCompilers(): void {
  for (const compiler of COMPILERS) setFlagsFromString(`--no-${compiler}`);
}

export function compileOnceBusy(): void {
  const read = (): CpuReading => ({ nowMs: performance.now(), cpuMs: process.cpuUsage().user / 1000 });
  const gauge = new LoadGauge(read());
  // Work makes garbage, so a look after each collection notices it soon, and needs no timer.
  const collections = new PerformanceObserver(() => void (gauge.isBusy(read()) && release()));
  // One pass over a large body cannot be interrupted, and would keep other senders waiting if it were interpreted.
  const onRequest = (message: unknown): void => {
    if (mayBeLarge((message as { request: IncomingMessage }).request.headers)) release();
  };
  const release = (): void => {
    for (const compiler of COMPILERS) setFlagsFromString(`--${compiler}`);
    collections.disconnect();
    unsubscribe(REQUESTS, onRequest);
  };
  collections.observe({ type: 'gc' });
  subscribe(REQUESTS, onRequest);
}
