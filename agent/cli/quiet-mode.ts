// V8's compilers pay for themselves under load. A quiet agent would spend 5 MB and much of its CPU on them, so it
// only interprets, and collects its garbage early, until it first becomes busy.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { PerformanceObserver } from 'node:perf_hooks';
import { setFlagsFromString } from 'node:v8';
import { KIB } from '../support/bytes.js';

// Elsewhere Maglev is off by default, and must stay so.
const USES_MAGLEV = parseInt(process.versions.node) >= 24 && ['x64', 'arm64'].includes(process.arch);
const COMPILERS = ['sparkplug', 'opt', ...(USES_MAGLEV ? ['maglev'] : [])];
/** How far, in percent, the heap gets toward its limit before a collection begins. Zero leaves that to V8. */
const COLLECT_AT = { quiet: 20, busy: 0 };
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

export function setMode(mode: 'quiet' | 'busy'): void {
  for (const compiler of COMPILERS)
    setFlagsFromString(mode === 'busy' ? `--${compiler}` : `--no-${compiler}`);
  setFlagsFromString(`--incremental-marking-soft-trigger=${COLLECT_AT[mode]}`);
}

export function leaveQuietModeOnceBusy(): void {
  const read = (): CpuReading => ({ nowMs: performance.now(), cpuMs: process.cpuUsage().user / 1000 });
  const gauge = new LoadGauge(read());
  // Work makes garbage, so a look after each collection notices it soon, and needs no timer.
  const collections = new PerformanceObserver(() => void (gauge.isBusy(read()) && leave()));
  // One pass over a large body cannot be interrupted, and would keep other senders waiting if it were interpreted.
  const onRequest = (message: unknown): void => {
    if (mayBeLarge((message as { request: IncomingMessage }).request.headers)) leave();
  };
  const leave = (): void => {
    setMode('busy');
    collections.disconnect();
    unsubscribe(REQUESTS, onRequest);
  };
  collections.observe({ type: 'gc' });
  subscribe(REQUESTS, onRequest);
}
