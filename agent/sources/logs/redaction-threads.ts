import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import type { RedactionRule } from '../../lines/redactor.js';
import { Semaphore } from '../../support/concurrency.js';
import { type LogRecord, textLength } from '../../wad/records.js';

/** Records up to this length have threads of their own, so that a stack trace never waits for a far longer search. */
const SHORT_CHARACTERS = 32_768;
/** A sender waits for each of its records in turn, so no one sender can take both. */
const THREADS_FOR_EACH_LENGTH = 2;
const IDLE_MS = 10_000;

/**
 * Redacts the records that would keep the event loop busy for too long. A search for a pattern cannot be interrupted,
 * so these go to other threads. A thread costs several megabytes, and lives only while there is work for it.
 */
export class RedactionThreads {
  private readonly turns = {
    short: new Semaphore(THREADS_FOR_EACH_LENGTH),
    long: new Semaphore(THREADS_FOR_EACH_LENGTH),
  };
  /** Each with the timer that will end it. */
  private readonly idle = new Map<Worker, NodeJS.Timeout>();

  constructor(private readonly rules: readonly RedactionRule[]) {}

  /** Rejects if a thread cannot be started, or dies. */
  redact(record: LogRecord): Promise<LogRecord> {
    return this.turns[textLength(record) > SHORT_CHARACTERS ? 'long' : 'short'].take(async () => {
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
