import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import type { RedactionRule } from '../../lines/redactor.js';
import { Semaphore } from '../../support/concurrency.js';
import type { LogRecord } from '../../wad/records.js';

/** A sender waits for each of its records in turn, so no one sender can take them all. */
const MAX_THREADS = 3;
const IDLE_MS = 10_000;

/**
 * Redacts the records that would keep the event loop busy for too long. A search for a pattern cannot be interrupted,
 * so these go to other threads. A thread costs several megabytes, and lives only while there is work for it.
 */
export class RedactionThreads {
  private readonly turns = new Semaphore(MAX_THREADS);
  /** Each with the timer that will end it. */
  private readonly idle = new Map<Worker, NodeJS.Timeout>();

  constructor(private readonly rules: readonly RedactionRule[]) {}

  /** Rejects if a thread cannot be started, or dies. */
  redact(record: LogRecord): Promise<LogRecord> {
    return this.turns.take(async () => {
      const worker = this.takeIdle() ?? this.start();
      worker.postMessage(record);
      const [redacted] = (await once(worker, 'message')) as [LogRecord];
      this.rest(worker);
      return redacted;
    });
  }

  private start(): Worker {
    const options = { workerData: this.rules, env: {}, execArgv: [] };
    const worker = new Worker(new URL('./redaction-worker.js', import.meta.url), options);
    return worker.on('error', () => this.idle.delete(worker));
  }

  private takeIdle(): Worker | undefined {
    const [worker] = this.idle.keys();
    if (!worker) return undefined;
    clearTimeout(this.idle.get(worker));
    this.idle.delete(worker);
    worker.ref();
    return worker;
  }

  private rest(worker: Worker): void {
    const end = (): void => {
      this.idle.delete(worker);
      void worker.terminate();
    };
    worker.unref();
    this.idle.set(worker, setTimeout(end, IDLE_MS).unref());
  }
}
